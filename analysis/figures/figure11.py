"""Figure 11: domains grow as t^(1/3), and the correlations collapse."""

from analysis.figures.measure import Value, equals, over_replicas
from analysis.figures.report import panels
from rtdask import analysis

SMALL = {"model": {"shape": [48, 48], "mean_density": 6}, "times": [10, 20, 40, 100, 200]}
QUICK = {"figure11_exclusion": SMALL, "figure11_gaussian": SMALL}


def draw(exclusion, gaussian):
    kernels = {"exclusion": exclusion} | {f"Gaussian k = {k:g}": gaussian.sel(k=k) for k in gaussian.k.values}
    picture, left, right = panels(2)
    findings = []
    for (name, result), color in zip(kernels.items(), ("C2", "C3", "C0"), strict=True):
        end = float(result.time[-1])
        result = result.sel(time=slice(end / 200, None))
        for method, label in (("correlation", "first zero of C"), ("chord", "chord")):
            sizes = analysis.domain_size(result, method=method)
            fit = analysis.fit_power_law(sizes, window=(end / 20, end))
            exponent = Value(float(fit.slope), float(fit.slope_error))
            findings.append(equals(f"Exponent, {name}, {label}", exponent, "paper", 1 / 3))
            if method == "correlation":
                mean, error = zip(*(over_replicas(sizes.sel(time=time)) for time in sizes.time), strict=True)
                left.errorbar(sizes.time, mean, error, fmt="o", color=color, markersize=4, label=name)
                left.plot(sizes.time, mean[-1] * (sizes.time / end) ** (1 / 3), color, linewidth=1)
    left.set(
        xscale="log", yscale="log", xlabel="time", ylabel="first zero of C", title="Lines have slope 1/3"
    )
    left.yaxis.set_major_formatter("{x:g}")
    left.yaxis.set_minor_formatter("{x:g}")
    left.legend()

    end = float(exclusion.time[-1])
    late = exclusion.sel(time=[end / 20, end / 10, end / 5, end / 2, end])
    curves = analysis.correlation(late, normalize=True).mean("replica")
    for time in curves.time.values:
        right.plot(curves.r / time ** (1 / 3), curves.sel(time=time), linewidth=1, label=f"t = {time:g}")
    right.set(xlabel="r / t^(1/3)", ylabel="C(r) / C(0)", title="Exclusion", xlim=(0, 6))
    right.legend()
    best = analysis.collapse(late, window=(end / 20, end))
    exponent = Value(float(best.exponent), float(best.standard_error))
    findings.append(equals("Exponent of the best collapse, exclusion", exponent, "paper", 0.33))
    return picture, findings
