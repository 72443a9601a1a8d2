"""Complex multiply-adds for one frame: by the paper's formulas, and the leading terms of our solvers."""

from dataclasses import dataclass

from dsisd.methods.admm.schedule import latest_decision
from dsisd.methods.table import WEIGHTED
from dsisd.simulation import Setup
from orchestrator.experiments.reproduce.section import PAPER_ROUNDS

M, T, USERS, PILOTS = Setup.cells**2, Setup.symbols, Setup.user_antennas, Setup().pilot_symbols
ANTENNAS = Setup().antenna_counts[0]
ENTRIES = ANTENNAS * USERS  # of one station's channel


def paper_central(stations: int) -> float:
    rows = ANTENNAS * stations * T
    return rows * M * (M + rows)


def paper_proof(stations: int) -> float:
    """The computation that the proof of Corollary 1 counts, with the number of rounds for 1/ε."""
    rows = ANTENNAS * T
    return PAPER_ROUNDS * stations * (M * rows**2 + M**2 * rows + ANTENNAS * USERS**2 + USERS * ANTENNAS**2)


def paper_entries_sent(stations: int) -> float:
    """The star has an edge for each station."""
    return PAPER_ROUNDS * 2 * stations * (M + USERS * (T - PILOTS))


def paper_statement(stations: int) -> float:
    """Corollary 1 as it is stated, where the number of edges also multiplies all stations' computation."""
    rows = ANTENNAS * T
    return paper_entries_sent(stations) + PAPER_ROUNDS * 2 * stations * (M + rows) * M * stations * rows


@dataclass(frozen=True)
class Ours:
    """Summed over all nodes, from the sizes of the matrix products and solves. Set-up for a geometry is left out."""

    stations: int
    rank: int  # of the imaging operator

    @property
    def _correlate(self) -> float:
        """Y X^H and X X^H at one station; H^H Y and the solve for X cost the same."""
        return (ANTENNAS + USERS) * USERS * T

    @property
    def _fit(self) -> float:
        """All channel estimates into the operator's eigenbasis, and back."""
        return 2 * self.stations * ENTRIES * self.rank

    @property
    def _common(self) -> float:
        """Each station's noise, from its samples' covariance; then the reflectivity and the image on the cells."""
        return self.stations * ANTENNAS**2 * T + 2 * M * self.rank

    @property
    def central(self) -> float:
        return self._common + 2 * self._fit + 2 * self.stations * self._correlate

    @property
    def weighted(self) -> float:
        search = 2**USERS * USERS * T
        rounds = WEIGHTED.flags["rounds"]
        return self._common + self._fit + rounds * (self._fit + 2 * self.stations * self._correlate + search)

    @property
    def dsisd(self) -> float:
        joint = 2 * self._correlate + USERS * ENTRIES**2 + ENTRIES**3 / 3 + 3 * ENTRIES * self.rank
        factorise, image = 2 * ENTRIES**3, ENTRIES**2 + 2 * ENTRIES * self.rank
        decision = latest_decision(PAPER_ROUNDS)
        station = decision * joint + factorise + (PAPER_ROUNDS - decision) * image
        return self._common + 2 * self._fit + self.stations * station
