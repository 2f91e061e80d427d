"""The dispersion formulas of refractiveindex.info, for the vacuum wavelength λ in µm and coefficients C1, C2, ..."""

from collections.abc import Sequence

import numpy as np

MOST_COEFFICIENTS = {1: 99, 2: 99, 3: 99, 4: 99, 5: 99, 6: 99, 7: 6, 8: 4, 9: 6}


def refractive_index(number: int, coefficients: Sequence[float], wavelengths: np.ndarray) -> np.ndarray:
    """n by the formula with the given number. Coefficients that are left off are zero.

    1. n² = 1 + C1 + Σ B λ² / (λ² - C²), over pairs (B, C) from C2 on
    2. n² = 1 + C1 + Σ B λ² / (λ² - C)
    3. n² = C1 + Σ B λ^C
    4. n² = C1 + C2 λ^C3 / (λ² - C4^C5) + C6 λ^C7 / (λ² - C8^C9) + Σ B λ^C, over pairs from C10 on
    5. n = C1 + Σ B λ^C
    6. n = 1 + C1 + Σ B / (C - λ⁻²)
    7. n = C1 + C2 / (λ² - 0.028) + C3 / (λ² - 0.028)² + C4 λ² + C5 λ⁴ + C6 λ⁶
    8. (n² - 1) / (n² + 2) = C1 + C2 λ² / (λ² - C3) + C4 λ²
    9. n² = C1 + C2 / (λ² - C3) + C4 (λ - C5) / ((λ - C5)² + C6)
    """
    c = np.concatenate([coefficients, np.zeros(9)])
    x, x2 = wavelengths, wavelengths**2
    first = np.full(x.shape, c[0])

    def terms(start: int, stop: int | None = None, width: int = 2) -> list[np.ndarray]:
        # A term of strength zero is a placeholder, and would be 0/0 on its pole.
        return [c[i : i + width] for i in range(start, stop or len(coefficients), width) if c[i]]

    with np.errstate(all="ignore"):
        match number:
            case 1:
                square = 1 + first + sum(b * x2 / (x2 - pole**2) for b, pole in terms(1))
            case 2:
                square = 1 + first + sum(b * x2 / (x2 - pole) for b, pole in terms(1))
            case 3:
                square = first + sum(b * x**power for b, power in terms(1))
            case 4:
                poles = sum(b * x**power / (x2 - base**exponent) for b, power, base, exponent in terms(1, 9, 4))
                square = first + poles + sum(b * x**power for b, power in terms(9))
            case 5:
                return first + sum(b * x**power for b, power in terms(1))
            case 6:
                return 1 + first + sum(b / (pole - 1 / x2) for b, pole in terms(1))
            case 7:
                return first + c[1] / (x2 - 0.028) + c[2] / (x2 - 0.028) ** 2 + c[3] * x2 + c[4] * x2**2 + c[5] * x2**3
            case 8:
                ratio = first + sum(b * x2 / (x2 - pole) for b, pole in terms(1, 3)) + c[3] * x2
                square = (1 + 2 * ratio) / (1 - ratio)
            case _:
                resonance = sum(b * (x - centre) / ((x - centre) ** 2 + width) for b, centre, width in terms(3, 6, 3))
                square = first + sum(b / (x2 - pole) for b, pole in terms(1, 3)) + resonance
        return np.sqrt(square + 0j)
