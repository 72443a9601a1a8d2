"""`dsisd reproduce`: each claim of the paper, measured and judged by a stated rule. docs/claims.md has the outcome."""
