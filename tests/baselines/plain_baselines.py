"""The baselines written as plainly as possible, on stored data, in the manner of ``plain.py``."""

from math import ceil, exp, floor, log, log2, pi, sin, sqrt

import numpy as np
import pywt
from plain import lag_one, looks_random, means
from scipy import linalg, special, stats


def result(y, h, w, m):
    batching = {"warmup": w, "batch_size": m, "batch_count": len(y)}
    return {"mean": y.mean(), "low": y.mean() - h, "high": y.mean() + h, **batching}


def periodogram(y, frequency):
    turns = np.exp(-2j * pi * frequency * np.arange(len(y)) / len(y))
    return abs((y - y.mean()) @ turns) ** 2 / len(y)


def malkovich_afifi(vectors):
    e = vectors - vectors.mean(axis=0)
    products = e @ np.linalg.inv(e.T @ e) @ e.T
    w = stats.shapiro(products[np.diag(products).argmax()]).statistic
    return stats.norm.sf(log((1 - w) / w), -2.648, 0.46)


def asap3(x, level, relative=np.inf):
    m, k, i = 16, 252, 1
    while malkovich_afifi(means(x, 4 * m, k, m).reshape(63, 4)[::2]) <= 0.1 * exp(
        -0.184206 * (i - 1) ** 2
    ):
        m, i = floor(sqrt(2) * m), i + 1
    while True:
        y = means(x, 4 * m, k, m)
        phi, limit = lag_one(y), sin(0.927 - 2.326 / sqrt(k))
        if phi > limit:
            m *= max(ceil(log(limit) / log(phi)), 2)
            continue
        r = linalg.toeplitz(phi ** np.arange(k)).sum() / k
        k2 = r * (k - 1) / (k - 3)
        k4 = 2 * r**2 * (k - 1) ** 2 / ((k - 3) ** 2 * (k - 5))
        z = stats.norm.ppf((1 + level) / 2)
        h = (z * (1 + (k2 - 1) / 2) + k4 / 24 * (z**3 - 3 * z)) * sqrt(y.var() / k)
        q = (h / (relative * abs(y.mean()))) ** 2
        if q <= 1:
            return result(y, h, 4 * m, m)
        if ceil(q * k) + 4 <= 1504:
            k = ceil(q * k)
        else:
            m = ceil(m * np.median([sqrt(2), q, 4]))


def shapiro_wilk_1982(y):
    n = len(y)
    a = 2 * stats.norm.ppf((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))
    g = special.gamma((n + 1) / 2) / (sqrt(2) * special.gamma(n / 2 + 1))
    a[-1] = sqrt(g / (1 - 2 * g) * np.sum(a[1:-1] ** 2))
    a[0] = -a[-1]
    w, u = np.corrcoef(a, np.sort(y))[0, 1] ** 2, log(n) - 5
    power = np.polyval([0.002989646, 0.00879701, -0.0241665, 0, 0.318828, 0.480385], u)
    mu = np.polyval([-0.01504614, -0.03513666, 0.1066339, -0.04183209, -1.37888, -1.91487], u)
    sigma = np.polyval(
        [0.003852646, -0.03215018, -0.01638782, 0.1773538, -0.331885, -1.015807, -3.73538], u
    )
    return stats.norm.sf((1 - w) ** power, exp(mu), exp(sigma))


def wavelet_spectrum(y):
    k, logs = len(y), []
    power = abs(np.fft.fft(y)) ** 2 / k
    for centre in range(1 - k // 2, k // 2 + 1):
        near = [min(f % k, -f % k) for f in range(centre - 3, centre + 4) if f]
        j = len(set(near))
        logs.append(log(sum(power[f] for f in near) / len(near)) - special.digamma(j) + log(j))
    coarse, *details = pywt.wavedec(logs, "sym4", "periodization", floor(log2(k) / 2))
    for i, detail in enumerate(details):
        finer = len(details) - 1 - i
        limit = max(pi / sqrt(6) * sqrt(2 * log(k)), 2 ** (-finer / 4) * log(2 * k))
        details[i] = np.sign(detail) * np.maximum(abs(detail) - limit, 0)
    return exp(pywt.waverec([coarse, *details], "sym4", "periodization")[k // 2 - 1])


def wassp(x, level, relative=np.inf):
    def spaced():
        return x[: k * (s + m)].reshape(k, s + m)[:, s:].mean(axis=1)

    m, s, k = 16, 0, 256
    while not looks_random(spaced()):
        s += m
        if s > 9 * m:
            m, s = floor(sqrt(2) * m), 0
        k = 256 * m // (m + s)
    n, i = 256 * m, 1
    while shapiro_wilk_1982(spaced()) <= 0.05 * exp(-0.184206 * (i - 1) ** 2):
        m, i = floor(sqrt(2) * m), i + 1
    k = 2 ** floor(log2((max(n, k * (s + m)) - s) / m))
    while True:
        y = means(x, s, k, m)
        h = stats.t.ppf((1 + level) / 2, 6) * sqrt(wavelet_spectrum(y) / k)
        if h <= relative * abs(y.mean()):
            return result(y, h, s, m)
        wanted = ceil((h / (relative * y.mean())) ** 2 * k)
        k = min(2 ** floor(log2(wanted)), 4096)
        m = ceil(wanted * m / k)


def law_carson(x, level, relative=np.inf):
    def jackknifed(k):
        y = means(x, 0, k, n[-1] // k)
        return 2 * lag_one(y) - (lag_one(y[: k // 2]) + lag_one(y[k // 2 :])) / 2

    n = [600, 800]
    while True:
        rho = jackknifed(400)
        if rho < 0.4 and (rho <= 0 or jackknifed(200) < rho):
            y = means(x, 0, 40, n[-1] // 40)
            h = stats.t.ppf((1 + level) / 2, 39) * stats.sem(y)
            if h <= relative * abs(y.mean()):
                return result(y, h, 0, n[-1] // 40)
        n.append(2 * n[-2])


def quadratic_spectrum(y):
    j = np.arange(1, 26)
    logs = [log((periodogram(y, 2 * i - 1) + periodogram(y, 2 * i)) / 2) + 0.270 for i in j]
    return 0.882 * exp(np.polyfit((4 * j - 1) / (2 * len(y)), logs, 2)[-1])


def heidelberger_welch(x, level, relative=np.inf, *, budget):
    """None if the budget runs out."""
    t = ceil(0.15 * budget)
    while True:
        m = 2 ** floor(log2((t - 1) / 200))
        k = t // m
        for dropped in (k * tenths // 10 for tenths in range(6)):
            y = means(x, 0, k, m)[dropped:]
            p = quadratic_spectrum(y)
            if np.sum(np.cumsum(y - y.mean()) ** 2) / (len(y) ** 2 * p) <= 0.4614:
                h = stats.t.ppf((1 + level) / 2, 7) * sqrt(p / len(y))
                if h <= relative * abs(y.mean()):
                    return result(y, h, dropped * m, m)
                break
        if t == budget:
            return None
        t = min(ceil(1.5 * t), budget)
