"""SSE, 3C-STAD and 3C-sLC: what the hump of early adulthood costs Danish men."""

import jaxmort as jm

fits = jm.fit(["sse", "3c-stad", "3c-slc"], jm.sample().select(sex="male", ages=(0, 98)))
print(fits.summary())

years_lost = {}
for name, fit in fits.items():
    whole, without = (
        fit.measures(without=removed).query("measure == 'life_expectancy'")["value"].mean()
        for removed in ([], ["early_adult"])
    )
    years_lost[name] = without - whole
    print(f"{name}: the hump costs {years_lost[name]:.2f} years of life expectancy")
    fit.plot("components").savefig(f"{name}.png")

print(fits["3c-slc"].forecast(to=2050).components().query("year == 2050 and age == 25"))
