"""The default method: the dark channel prior, made safe to leave on."""

from dataclasses import replace

import numpy as np

from streamdehaze.correction import Correction
from streamdehaze.haze.guided import guided_maps
from streamdehaze.haze.maths import ramp
from streamdehaze.haze.scene import Scene
from streamdehaze.haze.tone import exposure_lift
from streamdehaze.haze.transmission import dark_channel, outlined
from streamdehaze.kernels.boxes import box_mean
from streamdehaze.kernels.extremes import maximum, minimum
from streamdehaze.kernels.veil import Restraint, veil_maps
from streamdehaze.picture import Floats

_CLEAR, _HAZY = 0.2, 0.32  # readings between which dehazing fades in

_PATCH = 0.13  # of the short side
_GUIDE_WINDOW = 0.2  # of the short side
_EPS = 0.006  # t follows outlines but not faint detail, which it would cancel
# The share of the dark channel that counts as haze. The prior needs texture: a blank road or wall
# has nothing dark in it even in clear air.
_BLANK_OMEGA, _TEXTURED_OMEGA = 0.78, 0.9
THICKEST_VEIL = 0.72  # 1 − t at full strength; at a higher gain video has only blocks to show
_BLACK = 0.01  # no channel is darkened below this...
_SHADOW_DEPTH = 0.93  # ...and of what lies above it, at most this share is taken
_LEAST_HEADROOM = 0.12  # above the airlight; a steeper shoulder would amplify noise

_BLANK, _ROUGH = 1.5 / 255, 6 / 255  # slopes between which omega rises

_RESTRAINT = Restraint(
    # In blank areas the correction follows the smoothed colour, so grain and banding get no gain.
    blank=_BLANK,
    textured=3.5 / 255,
    # A slight tint, multiplied by the gain, is a cast. So the sky keeps its colour, and nearly
    # grey surfaces get only part of theirs back.
    sky=0.2,
    neutral=0.02,
    coloured=0.12,
    neutral_share=0.4,
)


def strength_for(haze: float) -> float:
    """Return the strength that a reading calls for: exactly 0 for a clear scene."""
    return float(haze * ramp(haze, _CLEAR, _HAZY))


def raised(airlight: Floats, headroom: float) -> Floats:
    """Brighten an airlight towards white. With no sky in view, the brightest haze falls short."""
    return airlight * (1 + headroom * (1 / float(airlight.max()) - 1))


def coarse_transmission(scene: Scene, airlight: Floats, strength: float) -> tuple[Floats, Floats]:
    """Return the dark channel, and the transmission that it implies."""
    patch = scene.window(_PATCH)
    dark = outlined(dark_channel(scene.least, patch, airlight), patch)
    omega = _BLANK_OMEGA + (_TEXTURED_OMEGA - _BLANK_OMEGA) * ramp(scene.slope, _BLANK, _ROUGH)
    # In light haze a high dark channel is a pale surface, not a thick veil, so strength caps it.
    return dark, 1 - np.minimum(omega * dark, THICKEST_VEIL * strength)


def correction_for(scene: Scene, airlight: Floats, strength: float, coarse: Floats) -> Correction:
    """Return the correction for a scene, with the exposure that this frame alone would choose."""
    guided = guided_maps(scene.luma, coarse, max(scene.window(_GUIDE_WINDOW) // 2, 1), _EPS)
    # Smoothing lends a near thing some of the fog around it, which would crush a sign's lettering.
    # Take that back inside it, and only inside, so that no rim shows.
    overdone = np.maximum(coarse - (guided[0] * scene.luma + guided[1]), 0)
    guided[1] += box_mean(minimum(overdone, 3), 1)
    smooth, slope = box_mean(scene.colour, 1), maximum(scene.slope, 3)
    keep, veil = veil_maps(smooth, slope, airlight, scene.luma_weights, _RESTRAINT)
    level = float(scene.luma_weights @ airlight)
    t_min = 1 - THICKEST_VEIL * strength
    shoulder = (1 - t_min) / max(1 - level, _LEAST_HEADROOM)  # t reaches 1 at white
    plain = Correction(
        airlight,
        guided,
        scene.cell,
        keep,
        veil,
        scene.cell,
        t_min,
        shadow_line=(1 + _SHADOW_DEPTH * _BLACK / level, _SHADOW_DEPTH),
        clips_rgb=False,
        highlight_line=(t_min - shoulder * level, shoulder),
    )
    return replace(plain, lift=_lift(scene, plain, level))


def _lift(scene: Scene, correction: Correction, level: float) -> float:
    luma, (a, b) = scene.sample(scene.luma), scene.sample(correction.guided)
    before = np.minimum(luma, level)  # what is brighter than the airlight hardly changes
    top, depth = correction.shadow_line
    t = np.maximum(np.maximum(a * luma + b, correction.t_min), top - depth / level * before)
    return exposure_lift(before, level + (before - level) / np.minimum(t, 1))
