"""The media's equations in plain NumPy: whole matrices, LAPACK's inverse, and no programs or lanes."""

import numpy as np
from scipy.linalg import block_diag


def dense(couplings, rows, columns, k):
    size = next(iter(couplings.values())).constant_nab.shape[-1]
    matrix = np.zeros((rows, size, columns, size), complex)
    for (i, j), bonds in couplings.items():
        matrix[i, :, j] = np.tensordot(np.exp(1j * bonds.vector_nv @ k), bonds.constant_nab, 1)
    return matrix.reshape(rows * size, -1)


def surface_green(chain, potential_iab, k, backward=False):
    """The first principal layer's Green's function, by adding one layer at a time until nothing changes."""
    n = len(chain.basis_i)
    within, outward, inward = (dense(part, n, n, k) for part in (chain.within, chain.outward, chain.inward))
    outward, inward = (inward, outward) if backward else (outward, inward)
    layer = block_diag(*potential_iab[chain.basis_i]) - within
    green = np.linalg.inv(layer)
    for _ in range(100_000):
        green, previous = np.linalg.inv(layer - outward @ green @ inward), green
        if np.abs(green - previous).max() < 1e-13:
            return green
    raise AssertionError("the twin did not converge")


def onsite_blocks(matrix, sites):
    size = len(matrix) // sites
    return np.array([matrix[i * size : (i + 1) * size, i * size : (i + 1) * size] for i in range(sites)])


def network_green(network, potential_iab, end_potentials, k):
    n = network.sites
    matrix = block_diag(*potential_iab) - dense(network.couplings, n, n, k)
    for attachment, end_iab in zip(network.attachments, end_potentials):
        m = len(attachment.chain.basis_i)
        green = surface_green(attachment.chain, end_iab, k)
        matrix -= dense(attachment.outward, n, m, k) @ green @ dense(attachment.inward, m, n, k)
    return onsite_blocks(np.linalg.inv(matrix), n)


def joined_green(chain, potential_iab, k):
    n = len(chain.basis_i)
    behind = dense(chain.inward, n, n, k) @ surface_green(chain, potential_iab, k, True) @ dense(chain.outward, n, n, k)
    matrix = np.linalg.inv(np.linalg.inv(surface_green(chain, potential_iab, k)) - behind)
    return onsite_blocks(matrix, n)[: len(potential_iab)]
