"""The superstep in compiled code: reports, GVT, orders, and the exchange between processors."""
