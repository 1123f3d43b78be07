"""Table 1 of Prentice and Kalbfleisch (2003): recurrences of bladder tumours."""

import cohazard as ch
import polars as pl

bladder = ch.datasets.bladder()
visits = ch.Surv("stop", "event", entry="start")
baseline = "thiotepa + number + size"
monthly = ch.event_history(bladder, visits, subject="id", window=1, step=1)
history = f"{baseline} + time_since_event + recent_event"

fits = {
    "rates (6)": ch.recurrent_cox(bladder, visits, baseline, subject="id"),
    "accelerated time (9)": ch.recurrent_aft(bladder, visits, baseline, subject="id"),
    "by earlier events (7)": ch.recurrent_cox(
        monthly, visits, history, subject="id", event_strata=True
    ),
}
cell = pl.format("{} ({})", pl.col("estimate").round(3), pl.col("std_error").round(3))
cells = [fit.tidy().select("term", model=pl.lit(name), cell=cell) for name, fit in fits.items()]
print(pl.concat(cells).pivot("model", index="term", values="cell"))

print("\nDoes follow-up end sooner after many recurrences, or after one in the last month?\n")
recent = ch.event_history(bladder, visits, subject="id", window=0.5, step=1)
print(ch.censoring_cox(recent, visits, f"{baseline} + prior_events + recent_event", subject="id"))
