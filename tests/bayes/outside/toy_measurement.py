"""A measurement of a user's own: the sine of the phase round a 2 × 2 block, from a laser."""

import numpy as np

import bayeschar as bc


class LoopSine(bc.Measurement):
    name = "loop_sine"

    @property
    def unknowns(self):
        return {"coherence": bc.Unknown(mean=np.log(0.9), sd=0.02, positive=True)}

    def predict(self, factors, coherence):
        loop = factors[..., 0] * factors[..., 1] * np.conj(factors[..., 2] * factors[..., 3])
        return coherence * np.sin(np.angle(loop))
