"""Replays a made-up day of traffic through a session, an hour at a time. Run it: python examples/traffic_day.py"""

from pathlib import Path

import agileopt

LOOK_AHEAD = 4  # hours. The forecast is that traffic stays as it is

whole_day = agileopt.read("iov", Path(__file__).with_name("traffic"), period=3600)
network = agileopt.Session(whole_day).to_dict()["instance"]
hours = network.pop("demands")
switched_on = []

with agileopt.Session(agileopt.read("iov", {**network, "demands": [hours[0]] * LOOK_AHEAD}), change_price=1) as live:
    for hour, traffic in enumerate(hours):
        if hour:
            live.update(elapsed=1, add_periods=[traffic], demands=dict.fromkeys(range(1, LOOK_AHEAD), traffic))
        now = live.solve(time_limit=0.01).solution["periods"][0]
        switched_on.append(now)
        print(f"{hour:2}:00 {sum(traffic):3.0f} vehicles: {', '.join(now['open_names'])}")

replayed, hindsight = agileopt.check(whole_day, {"periods": switched_on}), agileopt.solve(whole_day, time_limit=0.1)
print(f"The day cost {replayed.objective:,.0f}; knowing it all in advance, {hindsight.objective:,.0f}.")
