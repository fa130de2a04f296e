"""Where the hand passes one place twice it must measure the same echo, whatever the scene is. In order:

track       the scan, thinned and gated
ties        the rows that lie among those of another pass
wave_sums   the kernels for the next
kriging     what each of them should have measured
agreement   how far the measurements are from that
drift       the correction, and the solver that the estimates below feed
levelling   the error along the line of sight, from no guess
sideways    a search across it
fit         Gauss-Newton steps, and the order of it all
"""
