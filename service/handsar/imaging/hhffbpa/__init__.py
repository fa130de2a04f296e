"""The algorithm of Wang, Yao, Song and Sun, arXiv 2506.23568. In the paper's order:

II-A   range_compression   equation (2)
II-A   direct              equation (3), backprojection, which forms the level-1 subimages
II-A   exact               equation (4), the defining sum
II-B   spectrum            equation (10), a subimage's local spectrum
III    chart               the carrier Phi and the coordinates (u, v, n) that compress that spectrum
IV-A   subarray            dividing the aperture
IV-A   planning, accuracy  each subimage's frame and sampling steps, for a quality
IV-A   lattice             its samples, and their downconversion
IV-A   interpolation       merging it into its parent
IV-A   tree                all the levels, from the rows to the voxels
IV-A   kept, levels        the same tree, grown from the bottom while a scan runs

Walls are our addition: `refraction` gives their path lengths, and `straightening` lets the same chart serve behind one.
"""
