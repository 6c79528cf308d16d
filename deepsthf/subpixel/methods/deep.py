"""The default method: one small network, for a local lead rule."""

import numpy as np

from deepsthf.core.allocator import without_collections
from deepsthf.core.files import Paths, as_paths
from deepsthf.core.images import Box
from deepsthf.errors import InputError
from deepsthf.leads.rule import CONTRAST, SCENE, Rule
from deepsthf.nn.weights import Weights, release_named
from deepsthf.subpixel.checks import check_local_range
from deepsthf.subpixel.choose_weights import local_network, trained_rule, trained_shares
from deepsthf.subpixel.mask_cut import EVEN
from deepsthf.subpixel.methods.base import FINE_VARIABLES, Fields, Method
from deepsthf.subpixel.methods.cubic import HALO
from deepsthf.subpixel.methods.deep_scene_rule import DeepSceneRule
from deepsthf.subpixel.networks.features import FIRST_CHANNELS, TEXTURE_SIDE, generation_of
from deepsthf.subpixel.scene_statistics import Survey
from deepsthf.subpixel.window import Window
from deepsthf.variables import WIDTH_ESTIMATES

ERROR = "lead_sharpening_error"


class Deep(Method):
    name = "deep"
    described = "ten times finer than the pixels by a neural network, after Yin et al. (2021)"
    kinds = ("deep",)
    any_pixel_size = True  # `check` says how far that goes
    context = TEXTURE_SIDE / 2
    may_use_bfloat16 = True
    fine_variables = (*FINE_VARIABLES, "lead_temperature")

    @classmethod
    def choose(cls, given: Paths | None, asked: Rule | None) -> Method:
        """The scene's threshold has a network of its own, and so another record."""
        release = release_named(given)
        is_shipped = release or not as_paths(given)
        if asked != SCENE and is_shipped and (network := local_network(release)):
            return cls(asked or CONTRAST, (network,))
        method = super().choose(given, asked)
        rule, own = method.rule, trained_rule(method.weights[0])
        if not (rule.is_local if own is None else rule == own):
            raise InputError(
                f"{method.weights[0].path.name} was trained for the threshold "
                f"{own or 'of a local rule'}, not {rule}. Leave out threshold=, or train a network "
                "for it."
            )
        return method if rule.is_local else DeepSceneRule(rule, method.weights)

    @property
    def halo(self) -> int:
        return max(2 * int(self.weights[0].config["blocks"]) + 3, HALO)

    def predict(self, survey: Survey, window: Window, leads_only: bool) -> Fields:
        with without_collections():
            from deepsthf.nn.runtime import running
            from deepsthf.subpixel.networks.deep import LocalNet, predict

        with running(LocalNet, self.weights[0], self.device, self.precision) as (model, _):
            return predict(model, survey, window, leads_only)

    @property
    def pixel_variables(self) -> tuple[str, ...]:
        has_error = "total_error" in self.weights[0].validation
        return (*WIDTH_ESTIMATES, ERROR) if has_error else WIDTH_ESTIMATES

    @property
    def validated(self) -> Weights:
        return self.weights[0] if ERROR in self.pixel_variables else super().validated

    def check(self, survey: Survey) -> None:
        own = trained_rule(self.weights[0])
        check_local_range(survey, self.rule, None if own else trained_shares(self.weights[0]))

    def may_hold_leads(self, survey: Survey, box: Box) -> np.ndarray:
        inputs = self.weights[0].config.get("inputs", FIRST_CHANNELS)
        return survey.is_broken(box, generation_of(inputs).least_trace)

    def mask_cut(self, survey: Survey) -> float:
        return float(self.weights[0].validation.get("mask_cut", EVEN))
