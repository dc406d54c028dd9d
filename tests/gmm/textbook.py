"""A slow, dense GMM estimator that follows Roodman (2009) entity by entity, and shares no code with the engine.

It fits y on L1.y, x and z. A group is (variable, first lag, last lag, collapse, eq), with None lags for iv, which
may go on with "passthru" and "mz". Columns "inside" and "w" of the data are the subset and the weights.
"""

from types import SimpleNamespace

import numpy as np


def transform_of(complete, kind):
    """The matrix that transforms one entity's series."""
    size = len(complete)
    matrix = np.zeros((size, size))
    for t in np.flatnonzero(complete):
        later = [s for s in np.flatnonzero(complete) if s > t]
        if kind == "fd" and t + 1 in later:
            matrix[t + 1, [t, t + 1]] = -1, 1
        if kind == "fod" and later:
            matrix[t + 1, t], matrix[t + 1, later] = 1, -1 / len(later)
            matrix[t + 1] *= np.sqrt(len(later) / (len(later) + 1))
    return matrix


def gmm_columns(series, lags, collapse):
    size = len(series)
    for lag in lags:
        lagged = np.nan_to_num([series[t - lag] if 0 <= t - lag < size else 0 for t in range(size)])
        yield from [lagged] if collapse else np.diag(lagged)


def entity_matrices(frame, groups, system, transform, time_effects):
    size, zero = len(frame["y"]), np.zeros(len(frame["y"]))
    dummies = np.eye(size)[:, 2:] if time_effects else np.empty((size, 0))
    levels = np.c_[
        frame["y"],
        np.r_[np.nan, frame["y"][:-1]],
        frame["x"],
        frame["z"],
        dummies,
        np.ones((size, int(system))),
    ]
    complete = {eq: ~np.isnan(levels).any(axis=1) for eq in ("diff", "level")}
    w = np.nan_to_num(frame["w"] * frame["inside"])
    dated = w.copy() if transform == "fd" else np.r_[0, w[:-1]]  # the weight of each transformed row
    for name, first, _, _, eq, *options in groups:
        if first is not None or "mz" in options:
            continue
        for part in complete:
            if (eq in ("both", part) and not options) or (part, transform) == ("diff", "fod"):
                complete[part] &= ~np.isnan(frame[name])
        if "passthru" in options:
            dated[np.isnan(frame[name])] = 0
    matrix = transform_of(complete["diff"], transform) * (dated > 0)[:, None]
    in_levels = np.diag(complete["level"] * system * (w > 0))
    columns = []  # (group, is a gmm column of the level equation, top, bottom)
    for number, (name, first, last, collapse, eq, *options) in enumerate(groups):
        series = frame[name]
        if first is None:
            values = np.nan_to_num(series)
            top = (
                values
                if "passthru" in options
                else np.nan_to_num([r[r != 0] @ series[r != 0] for r in matrix])
            )
            columns.append((number, False, top * (eq != "level"), values * (eq != "diff")))
            continue
        lags = range(first, (size if last is None else last) + 1)
        if eq != "level":
            columns += [(number, False, top, zero) for top in gmm_columns(series, lags, collapse)]
        if eq != "diff":
            lags = lags if eq == "level" else [max(first - 1, 0)]
            changes = np.diff(series, prepend=np.nan)
            columns += [(number, True, zero, bottom) for bottom in gmm_columns(changes, lags, collapse)]
    columns += [(-1, False, matrix @ one * (not system), one) for one in levels[:, 4:].T]
    used = np.r_[matrix.any(axis=1), in_levels.any(axis=1)]
    levels = np.nan_to_num(levels)
    return SimpleNamespace(
        yx=np.vstack([matrix, in_levels]) @ levels,
        z=(np.array([column[2:] for column in columns]).reshape(-1, 2 * size) * used).T,
        changes=(matrix if transform == "fd" else transform_of(complete["diff"], "fd") * (w > 0)[:, None])
        @ levels,
        weights=np.r_[dated, w] * used,
        change_weights=w,
        used=used,
        kinds=[column[:2] for column in columns],
    )


def matrices(data, groups, system, transform, time_effects):
    """Each firm's stacked rows, in the order of the firms' numbers."""
    data = data.assign(w=data.get("w", 1.0), inside=data.get("inside", 1.0))
    names = [*"yxzvw", "inside"]
    grids = {name: data.pivot(index="firm", columns="year", values=name).to_numpy(float) for name in names}
    frames = [dict(zip(grids, rows, strict=True)) for rows in zip(*grids.values(), strict=True)]
    return [entity_matrices(frame, groups, system, transform, time_effects) for frame in frames]


def fit(firms, labels, ngroups, *, system, transform, steps, h, cov, small, cluster, **_):
    size = len(firms[0].changes)
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels[[f.used.any() for f in firms]])]
    full, eye = transform_of(np.ones(size, bool), transform), np.eye(size)
    weights = np.block([[eye if h == 1 else full @ full.T, full * (h == 3)], [full.T * (h == 3), eye]])

    def inverse(matrix):
        return np.linalg.pinv(matrix, rcond=1e-11, hermitian=True)

    def rank(matrix):
        return np.linalg.matrix_rank(matrix, tol=1e-11 * np.abs(matrix).max(), hermitian=True)

    nobs = sum(f.used[size * system :][:size].sum() for f in firms)
    unit = sum(f.weights[size * system :][:size].sum() for f in firms) / nobs
    z, yx, changes, row_weights, change_weights = (
        np.array([vars(f)[key] for f in firms]) for key in ("z", "yx", "changes", "weights", "change_weights")
    )
    row_weights, change_weights = row_weights / unit, change_weights / unit
    rooted = z * np.sqrt(row_weights)[:, :, None]
    by_firm = (z * row_weights[:, :, None]).transpose(0, 2, 1) @ yx
    zhz, zyx = (rooted.transpose(0, 2, 1) @ weights @ rooted).sum(axis=0), by_firm.sum(axis=0)
    by_cluster = np.array([by_firm[members].sum(axis=0) for members in clusters])
    factor = len(clusters) / (len(clusters) - 1) if small and cluster else 1

    def step(weight, kept=slice(None)):
        zy, zx = zyx[kept, 0], zyx[kept, 1:]
        bread = np.linalg.inv(zx.T @ weight @ zx)
        projection = bread @ zx.T @ weight
        gap = zy - zx @ projection @ zy
        b = projection @ zy
        return SimpleNamespace(
            b=b, e=np.r_[1, -b], V=bread, P=projection, J=gap @ weight @ gap, u=weight @ gap
        )

    def spread(e):
        return factor * (by_cluster @ e).T @ (by_cluster @ e)

    one = scored = step(inverse(zhz))
    two = step(inverse(spread(one.e)))
    for _ in range(1000 * (steps == "iterated")):
        if np.abs(two.b - scored.b).max() < 1e-10:
            break
        scored, two = two, step(inverse(spread(two.e)))
    meat, final = spread(scored.e), one if steps == 1 else two
    rows = slice(size, None) if system and h == 1 else slice(size)
    count = sum(f.used[rows].sum() for f in firms)
    s2 = (row_weights * (yx @ one.e) ** 2)[:, rows].sum() / count / (2 if transform == "fd" and h > 1 else 1)
    derivatives = [by_cluster[:, :, j].T @ (by_cluster @ scored.e) for j in range(1, zyx.shape[1])]
    shift = factor * np.array([two.P @ (d + d.T) @ two.u for d in derivatives]).T
    robust, feedback = one.P @ meat @ one.P.T, np.linalg.inv(np.eye(len(shift)) - shift)
    corrected = two.V + shift @ two.V + two.V @ shift.T + shift @ robust @ shift.T
    by_steps = {1: robust, 2: corrected, "iterated": feedback @ two.V @ feedback.T}
    variance = {"classical": s2 * one.V, "uncorrected": two.V, "robust": by_steps[steps]}[cov]

    def ar(order):
        e = changes @ final.e
        lagged = e @ np.eye(size, k=order)
        w = lagged * change_weights
        products, slopes = (w * e).sum(axis=1), np.einsum("it,itk->k", w, changes[:, :, 1:])
        total, squares = products.sum(), products @ products
        moments = products @ (by_firm @ final.e)
        if cov == "classical":
            difference, w = transform_of(np.ones(size, bool), "fd"), lagged * np.sqrt(row_weights[:, :size])
            band, across = (eye, eye) if h == 1 else (difference @ difference.T, full @ difference.T)
            squares, moments = (
                s2 * (w @ band * w).sum(),
                s2 * np.einsum("itl,it->l", rooted[:, :size], w @ across.T),
            )
        return total / np.sqrt(squares - 2 * slopes @ final.P @ moments + slopes @ variance @ slopes)

    subsets, (group_of, is_level) = [], np.array(firms[0].kinds).T
    for kept in [*(group_of != number for number in range(ngroups)), *[is_level == 0] * system]:
        lost = rank(zhz) - rank(zhz[kept][:, kept])
        if lost and np.linalg.matrix_rank(zyx[kept, 1:], tol=1e-7) == len(one.b):
            subsets.append((two.J - step(inverse(meat[kept][:, kept]), kept).J, lost))
    k = len(one.b)
    scale = (
        count / (count - k)
        if cov == "classical"
        else (nobs - 1) / (nobs - k) * len(clusters) / (len(clusters) - 1) / factor
    )
    return SimpleNamespace(
        params=final.b[:3],
        cov=variance[:3, :3] * (scale if small else 1),
        counts=[nobs, rank(zhz), rank(zhz) - k],
        tests=[two.J, one.J / s2, ar(1), ar(2), ar(3)],
        resids=(yx @ final.e)[:, size * system :][:, :size][row_weights[:, size * system :][:, :size] > 0],
        subsets=np.reshape(subsets, (-1, 2)),
    )
