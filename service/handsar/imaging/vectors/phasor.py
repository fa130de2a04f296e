"""exp(2j pi turns) on vectors, as a (real, imaginary) pair, by minimax polynomials on half a turn."""

from handsar.imaging.vectors.simd import Vector, inline, nearest


@inline
def phasor(turns: Vector) -> tuple[Vector, Vector]:
    """Good to 3e-4, which is -70 dB."""
    t = turns - nearest(turns)
    s = t * t
    cosine = 0.999959011 + s * (-19.7309408 + s * (64.671404 + s * (-82.3905244 + s * 45.6204067)))
    sine = 6.27855299 + s * (-41.0910773 + s * (77.909029 + s * -56.0374715))
    return cosine, t * sine


@inline
def precise_phasor(turns: Vector) -> tuple[Vector, Vector]:
    """Good to float32's own precision, for a phasor that is raised to high powers."""
    t = turns - nearest(turns)
    s = t * t
    cosine = 1.0 + s * (
        -19.7392045 + s * (64.9391174 + s * (-85.4501386 + s * (60.1676231 + s * (-25.9675685 + s * 6.52861337))))
    )
    sine = 6.28318527 + s * (
        -41.341697 + s * (81.6050236 + s * (-76.7015371 + s * (42.0160717 + s * (-14.8683085 + s * 3.19931986))))
    )
    return cosine, t * sine


@inline
def add_product(
    total: tuple[Vector, Vector], first: tuple[Vector, Vector], second: tuple[Vector, Vector]
) -> tuple[Vector, Vector]:
    """total + first * second, in complex arithmetic."""
    return (
        total[0] + first[0] * second[0] - first[1] * second[1],
        total[1] + first[0] * second[1] + first[1] * second[0],
    )
