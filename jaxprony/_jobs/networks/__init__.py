"""Networks of ports: their fit, their passivity and its enforcement.

The poles come from the solver. The rest is one large problem for each network, whose sizes depend
on the data, so it runs in NumPy, in double precision, and needs no compiling.
"""
