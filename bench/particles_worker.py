"""Runs the `particles` package in its own environment: one run for each line that it reads.

A line holds mu, rho, sigma, the number of particles and the readings. The reply is the means.
"""

import json
import sys

import particles
from particles import collectors, state_space_models

for line in sys.stdin:
    mu, rho, sigma, count, readings = json.loads(line)
    model = state_space_models.StochVol(mu=mu, rho=rho, sigma=sigma)
    run = particles.SMC(
        fk=state_space_models.Bootstrap(ssm=model, data=readings),
        N=count,
        resampling="systematic",
        ESSrmin=1,
        collect=[collectors.Moments(mom_func=lambda weights, x: float(weights @ x))],
    )
    run.run()
    print(json.dumps(run.summaries.moments), flush=True)
