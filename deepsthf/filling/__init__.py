"""Filling a cube's gaps: its ice is carried across them, and each hour's weather gives the flux.

`state` reads what a day saw, `pooling` spreads it in space, and `carrying` in time. `hours` and
`unit_fluxes` give the heat that each kind of ice loses, `cells` puts the two together, and `fill`
checks the inputs and lays out the work.
"""
