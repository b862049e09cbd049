"""`fit`, `refine`, `steiglitz_mcbride` and `select_order`: which stages a call goes through."""
