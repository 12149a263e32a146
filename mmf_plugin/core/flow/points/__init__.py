"""Critical points.

lattice, winding                        the cells round which a field turns
zeros, rotors                           where the points are
circles, linearisation                  what the field does round each
cancellation, flooding, persistence     how strong each is
critical                                all of the above, in order
tracking                                which point of one step is which point of the next
"""
