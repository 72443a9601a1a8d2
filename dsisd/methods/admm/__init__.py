"""What stations and fusion share in the `dsisd` method: duals, penalties, the projection and the schedule."""
