"""Random assemblies of 2 to 5 bodies, on unstructured, graded and curved meshes.

Bodies are stacked along the last axis: blocks of any width, some with a crowned sole, and perhaps
a pin in a hole of the lowest. An assembly can be built again with its surfaces swapped, its calls
regrouped, turned and moved as a whole, and in other units.
"""

from dataclasses import dataclass

import numpy as np
from parts import at, graded, part
from scipy.spatial.transform import Rotation

import dualfem


@dataclass(frozen=True)
class Variant:
    swapped: bool = False
    grouped: bool = False
    moved: bool = False
    length: float = 1.0
    stress: float = 1.0


class Assembly:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.dim = dim = 2 + (rng.random() < 0.3)
        self.order = int(rng.integers(1, 3))
        self.degree = max(self.order, int(rng.integers(1, 3)))
        self.mu = float(rng.choice([0, 0.15, 0.3, 0.6]))
        count = int(rng.integers(2, 6))
        self.has_pin = has_pin = count > 2 and self.order == 2 and rng.random() < 0.5
        self.cell = (0.16 if dim == 2 else 0.36) * (1 + 0.4 * (self.degree - 1))
        self._quadrilaterals = dim == 2 and rng.random() < 0.3

        self.widest_gap = 1e-3 * has_pin
        self.parts, self.pairs, self.young, level = {}, [], {}, 0.0
        for k in range(count - has_pin):
            low, high = -rng.uniform(0.6, 1.1, dim - 1), rng.uniform(0.6, 1.1, dim - 1)
            hole = 0.3 * (has_pin and k == 0)
            height = 1.0 if hole else float(rng.choice([0.12, 0.4, 0.8]))
            crown = rng.uniform(20, 100) if k and rng.random() < 0.3 else None
            self._add(rng, f"b{k}", _block(low, high, level, height, crown, hole), level, height)
            self.widest_gap += 1 / crown if crown else 0
            self.pairs += [(f"b{k}.bottom", f"b{k - 1}.top")] * (k > 0)
            level += height
        self.top, self.height = f"b{k}.top", level
        if has_pin:
            self._add(rng, "pin", _pin(dim, 0.3 * 1.002), 0, 1)
            self.pairs.append(("pin.round", "b0.round"))

        # The top is either moved, or loaded so that all but the lowest body float.
        self.is_pushed = rng.random() < 0.5
        drag = rng.uniform(-0.2, 0.2, dim - 1) * self.mu
        self.push = np.r_[drag, -1.0]
        self.rotation = Rotation.random(None, rng).as_matrix()
        if dim == 2:
            self.rotation = Rotation.from_euler("z", rng.uniform(0, 7)).as_matrix()
        self.shift = np.pad(rng.uniform(-30, 30, dim), (0, 3 - dim))

    def _add(self, rng, name, draw, level, height):
        spot = np.pad(np.r_[rng.uniform(-0.7, 0.7, self.dim - 1), level], (0, 3 - self.dim))
        size = self.cell * rng.uniform(0.7, 1.5)
        size = graded(size / 2.5, 0.25, spot) if rng.random() < 0.4 else size
        up = self.dim - 1
        if self.has_pin and level == 0:
            size = _finer_around_the_pin(size, up, rng.uniform(0.13, 0.2))

        def is_round(low, high):
            return abs(high[0] - low[0] - 0.6) < 0.1 and abs(high[up] - low[up] - 0.6) < 0.1

        def is_bottom(low, high):
            return low[up] < level + 1e-3 and (high - low)[:up].min() > 1

        faces = {"top": at(up, level + height), "bottom": is_bottom, "round": is_round}
        self.parts[name] = part(draw, self.dim, size, self.order, self._quadrilaterals, **faces)
        self.young[name] = float(rng.choice([1e3, 1e3, 3e3, 3e4]))

    def frame(self, variant):
        """The rotation and the shift of a variant, after the change of units."""
        return (self.rotation, self.shift * variant.length) if variant.moved else (np.eye(3), 0)

    def model(self, variant):
        geometry, (rotation, shift) = dualfem.join(**self.parts), self.frame(variant)
        x = geometry.mesh.geometry.x
        x[:] = variant.length * x @ rotation.T + shift
        young = {name: value * variant.stress for name, value in self.young.items()}
        model = dualfem.Elasticity(geometry, young, 0.3, self.degree)
        model.fix("b0.bottom")
        push = rotation[: self.dim, : self.dim] @ self.push
        if self.is_pushed:
            model.fix(self.top, 2e-3 * variant.length * push)
        else:
            model.traction(self.top, variant.stress * push)
        pairs = [pair[::-1] for pair in self.pairs] if variant.swapped else self.pairs
        for pair in [map(list, zip(*pairs, strict=True))] if variant.grouped else pairs:
            model.contact(*pair, dualfem.Coulomb(self.mu) if self.mu else None)
        return model


def _block(low, high, level, height, crown, hole):
    dim = len(low) + 1

    def draw(occ):
        spare = 0.1 if crown else 0  # so that the sole is one piece
        start, sides = np.r_[low, level - spare], np.r_[high - low, height + spare]
        add = occ.addBox if dim == 3 else lambda x, y, *sides: occ.addRectangle(x, y, 0, *sides)
        body = [(dim, add(*start, *sides))]
        if crown and dim == 2:
            body = occ.intersect(body, [(2, occ.addDisk(0, level + crown, 0, crown, crown))])[0]
        elif crown:
            ball = [(3, occ.addSphere(0, 0, level + crown, crown))]
            occ.rotate(ball, 0, 0, level + crown, 0, 1, 0, np.pi / 2)  # its pole and seam go away
            occ.rotate(ball, 0, 0, level + crown, 1, 0, 0, np.pi / 2)
            body = occ.intersect(body, ball)[0]
        if hole:
            occ.cut(body, [(dim, _pin(dim, hole, 2)(occ))])

    return draw


def _pin(dim, radius, half_length=0.5):
    if dim == 2:
        return lambda occ: occ.addDisk(0, 0.5, 0, radius, radius)
    return lambda occ: occ.addCylinder(0, -half_length, 0.5, 0, 2 * half_length, 0, radius)


def _finer_around_the_pin(size, up, finest):
    def at_point(x):
        distance = abs(np.hypot(x[0], x[up] - 0.5) - 0.3)
        return min(size(x) if callable(size) else size, finest + distance)

    return at_point
