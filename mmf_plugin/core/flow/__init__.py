"""The structure of a flow: its critical points, its lines, and their changes in time.

steady_field                            the input: one step of a vector, line or cross field
places, lattice                         points of the faces, and the cells in which indices are counted
winding > zeros, rotors                 where the critical points are
circles > linearisation                 what the field does round each
cancellation, persistence               how strong each is
critical                                all of the above, in order
stepping > tracing                      one streamline
even_spacing, skeleton                  which streamlines to draw
tracking                                which point of one step is which point of the next
"""
