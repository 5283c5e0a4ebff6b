"""The numbers behind the plots, against SciPy and closed forms."""

from fractions import Fraction

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

from hdlfilt.design import response, transients
from hdlfilt.design.filter import Filter
from hdlfilt.graph.stage import Stage, polynomial
from hdlfilt.report.frequency_plots import deviation
from hdlfilt.report.subject import Subject, gain_db
from tests.cores import core_of


def stages_of(sos):
    return [Stage(polynomial(row[:3]), polynomial(row[3:])) for row in sos]


def subject_of(sos, sample_rate=48e3):
    return Subject.of_filter(Filter(sample_rate, tuple(map(tuple, np.atleast_2d(sos)))))


SECTIONS = {
    "elliptic": signal.ellip(6, 0.1, 60, 0.2, output="sos"),
    "order 40": signal.butter(20, [0.12, 0.2], "bandpass", output="sos"),
    "order 64": signal.cheby1(64, 0.5, 0.3, output="sos"),
    "rumble": signal.butter(4, 20, "highpass", fs=48e3, output="sos"),
    "delayed, with a double pole": np.array([[0, 0.5, 0.25, 1, -1, 0.25], [0, 0, 2, 1, 0, 0]]),
}


@pytest.mark.parametrize("name", SECTIONS)
def test_time_responses_are_scipys(name):
    sos, length = SECTIONS[name], 3000
    # Not sosfilt, whose rounding swamps the steepest of these.
    impulse = np.fft.ifft(signal.sosfreqz(sos, 1 << 17, whole=True)[1]).real[:length]
    numbers, values = transients.impulse_response(stages_of(sos), length)
    assert numbers.tolist() == list(range(length))
    assert values == pytest.approx(impulse, abs=1e-7 * np.abs(impulse).max())
    step = transients.step_response(stages_of(sos), length)[1]
    assert step == pytest.approx(np.cumsum(impulse), abs=1e-5)


def test_the_sampled_tail_is_exact_behind_a_long_fir_filter():
    taps, (b, a), length = signal.firwin(101, 0.3), signal.iirpeak(0.01, 3000), 400_000
    stages = [Stage(polynomial(taps)), Stage(polynomial(b), polynomial(a))]
    expected = signal.lfilter(b, a, np.pad(taps, (0, length - len(taps))))
    numbers, values = transients.impulse_response(stages, length)
    assert numbers[-1] > 0.99 * length
    assert values == pytest.approx(expected[numbers], abs=1e-7 * expected.max())


def test_a_pole_next_to_the_circle_is_followed_until_it_has_settled():
    margin = Fraction(1, 10**8)
    stages = [Stage((margin,), (Fraction(1), margin - 1))]
    numbers, values = transients.step_response(stages, transients.duration(stages))
    assert values == pytest.approx(-np.expm1((numbers + 1) * np.log1p(-1e-8)), abs=1e-6)
    assert values[-1] > 0.98


@pytest.mark.parametrize("name", ["elliptic", "delayed, with a double pole"])
def test_group_delay_is_scipys(name):
    cycles = np.linspace(0.001, 0.1, 50)
    rows = SECTIONS[name]
    expected = sum(signal.group_delay((row[:3], row[3:]), cycles, fs=1)[1] for row in rows)
    assert response.group_delay(stages_of(rows), cycles) == pytest.approx(expected)


@pytest.mark.parametrize("length", [21, 201])
def test_symmetric_taps_delay_by_half_their_length(length):
    stages = [Stage(polynomial(signal.firwin(length, 0.33)))]
    delay = response.group_delay(stages, np.linspace(0, 0.1, 9))
    assert delay == pytest.approx((length - 1) / 2)


@pytest.mark.parametrize("centre", [50, 11_000])
def test_a_narrow_notch_fills_its_close_up_and_shows_its_depth_in_the_whole(centre):
    subject = subject_of(np.concatenate(signal.iirnotch(centre, centre / 0.5, fs=48e3)))
    low, high = 48e3 * subject.close_up.low, 48e3 * subject.close_up.high
    assert low < centre - 0.25 < centre + 0.25 < high < low + 10
    assert gain_db(subject.ideal, subject.grid(subject.whole)).min() < -60


def test_a_low_corner_gets_a_logarithmic_axis_and_its_poles_a_close_up():
    rumble, plain = subject_of(SECTIONS["rumble"]), subject_of(SECTIONS["elliptic"])
    assert rumble.whole.log and 48e3 * rumble.whole.low < 2
    assert rumble.crowd == (1, pytest.approx(2 * np.pi * 20 / 48e3, rel=0.01))
    assert not plain.whole.log and plain.crowd is None


@pytest.mark.parametrize("a", [(1, 1, 0), (1, 0, 1), (1, -1, 1)])
def test_a_pole_on_the_circle_does_not_flatten_the_plot(a):
    subject = subject_of([1, 0, 0, *a])
    assert 40 < subject.peak_db < 100


def test_a_controllers_deviation_counts_against_its_gain_at_each_frequency():
    ideal = np.array([[0.5, -0.499, 0, 1, -1, 0]])
    louder = ideal * [1.001, 1.001, 1, 1, 1, 1]
    subject = Subject(1e6, tuple(stages_of(ideal)), None, tuple(stages_of(louder)))
    deviation(subject, None, axes := Figure().subplots())
    assert axes.lines[0].get_ydata() == pytest.approx(-60)


def test_the_deviation_behind_a_pure_integrator_is_the_one_that_a_tolerance_limits():
    tables = [{"type": "pid", "ki": 0.01}, {"type": "notch", "frequency": 0.05, "q": 2}]
    core = core_of(tables, allow_marginal=True, response_tolerance_db=-50, structure="df1")
    ideal = Subject.of_core(core.manifest).ideal
    # A zero at radius 0.99999 leaves a gain at half the rate, where the ideal has none.
    moved = (*ideal, Stage(polynomial([1, 0.99999]), polynomial([1, 1])))
    for realized in (core.manifest.realized.stages, moved):
        deviation(Subject(1, ideal, None, realized), None, axes := Figure().subplots())
        assert np.nanmax(axes.lines[0].get_ydata()) < -50
