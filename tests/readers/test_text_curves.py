"""Frequency responses in text, against the filter that made them."""

import numpy as np
import pytest
from scipy import signal

import jaxprony as jp

FS = 48000
F = np.geomspace(20, 20000, 120)
H = signal.freqz(*signal.butter(4, 1000, fs=FS), F, fs=FS)[1]


def curve(folder, header, row, name="a.txt", f=F, comma=False):
    rows = "\n".join(
        row.format(
            n=n,
            f=hz,
            khz=hz / 1e3,
            w=2 * np.pi * hz,
            db=20 * np.log10(abs(h)),
            size=abs(h),
            deg=np.angle(h, deg=True),
            rad=np.angle(h),
            h=h,
        )
        for n, (hz, h) in enumerate(zip(f, H, strict=True))
    )
    (folder / name).write_text(header + (rows.replace(".", ",") if comma else rows), "utf-8")
    return folder / name


COMPLEX = {
    "rew": ("* Measured by REW\n* Freq(Hz) SPL(dB) Phase(degrees)\n", "{f} {db} {deg}"),
    "rew, commas": ("* Freq(Hz), SPL(dB), Phase(degrees)\n", "{f}, {db}, {deg}"),
    "rew, other header": ("* Freq(Hz) SPL(dB) Phase(degrees)\n", "{f};{db};{deg}"),
    "rew impedance": ("* Freq(Hz) Z(Ohms) Phase(degrees)\n", "{f}\t{size}\t{deg}"),
    "arta": ("Freq (Hz)   Magn (dB)   Phase (deg)\n", "{f}\t{db}\t{deg}"),
    "unit as a name": ("Level,-10 dB,1 V\nHz,Left,Phase\n", "{f},{db},{deg}"),
    "joined names": ("FREQKHZ,MAGDB,PHASERAD\n", "{khz},{db},{rad}"),
    "joined parts": ("freq,ReS11,ImS11\n", "{f},{h.real},{h.imag}"),
    "resistance and reactance": ("Freq (Hz),R (Ohm),X (Ohm)\n", "{f},{h.real},{h.imag}"),
    "with group delay": ("f,|Z| (Ohm),theta,Group delay (ms)\n", "{f},{size},{deg},1.5"),
    "clio": ("Freq[Hz]     dBSPL  Phase[Deg]\n", "  {f}   {db}  {deg}"),
    "audio precision": ('"Gain"\nCh1,,\nX,Y,Y\nHz,dB,deg\n', "{f},{db},{deg}"),
    "no header": ("", "{f} {db} {deg}"),
    "kilohertz and radians": ("f [kHz],|H|,phase [rad]\n", "{khz},{size},{rad}"),
    "names with units": ("freq_hz,mag_db,phase_deg\n", "{f},{db},{deg}"),
    "phase first": ("frequency,phase,gain\n", "{f},{deg},{db}"),
    "radians that wrap": ("frequency,gain,phase\n", "{f},{db},{rad}"),
    "angular": ("omega (rad/s),Re,Im\n", "{w},{h.real},{h.imag}"),
    "with coherence": ("Frequency,Real,Imaginary,Coherence\n", "{f},{h.real},{h.imag},1"),
    "analyser": ("!CSV A.01\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n", "{f},{db},{deg}"),
    "analyser, parts": ("Freq(Hz),S21(REAL),S21(IMAG)\n", "{f},{h.real},{h.imag}"),
    "analyser, colons": ("freq[Hz];re:Trc1_S21;im:Trc1_S21;\n", "{f};{h.real};{h.imag};"),
    "impedance analyser": ("Freq (Hz),Z' (Ohm),Z'' (Ohm)\n", "{f},{h.real},{h.imag}"),
    "scope bode plot": (
        "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)\n",
        "{n}, {f}, 0.2, {db}, {deg}",
    ),
    "spice": ("Freq.\tV(out)\n", "{f:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
    "spice, cartesian": ("Freq.\tV(out)\n", "{f:.14e}\t{h.real:.14e},{h.imag:.14e}"),
    "complex cells": ("f,H\n", "{f},{h}"),
}


@pytest.mark.parametrize("layout", COMPLEX)
def test_complex_curves(tmp_path, layout):
    target = jp.read(curve(tmp_path, *COMPLEX[layout]), fs=FS)
    assert isinstance(target, jp.FrequencyResponse) and target.fs == FS
    np.testing.assert_allclose(target.H, H, rtol=1e-10)
    np.testing.assert_allclose(target.f, F, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "row"), [("a.FRD", "{f} {db} {deg}"), ("a.zma", "{f} {size} {deg}")]
)
def test_extensions_imply_units(tmp_path, name, row):
    f = 5.0 * np.arange(120)
    target = jp.read(curve(tmp_path, "", row, name, f, comma=True), kind="analog")
    assert isinstance(target, jp.AnalogResponse) and np.all(target.f == f)
    np.testing.assert_allclose(target.H, H, rtol=1e-10)


def test_magnitudes(tmp_path):
    target = jp.read(curve(tmp_path, "frequency,raw,target\n", "{f},{db},{size}"), fs=FS)
    np.testing.assert_allclose(target.magnitude, [abs(H), 10 ** (abs(H) / 20)], rtol=1e-10)
    path = curve(tmp_path, *COMPLEX["rew"])
    target = jp.read(path, fs=8000, kind="magnitude", frequency_range=(20, 4000))
    np.testing.assert_allclose(target.magnitude, abs(H[F <= 4000]), rtol=1e-10)


@pytest.mark.parametrize(
    ("header", "row", "message", "options"),
    [
        (
            "f,magnitude,phase\n",
            "{f},{size},{deg}",
            "--magnitude-unit",
            {"magnitude_unit": "linear"},
        ),
        ("w,re,im\n", "{w},{h.real},{h.imag}", "--frequency-unit", {"frequency_unit": "rad/s"}),
        ("", "{f},{h.real},{h.imag}", "real-imag", {"magnitude_unit": "real-imag"}),
        ("f,a,b\n", "{f},{h.real},{h.imag}", "--magnitude-unit", {"magnitude_unit": "real-imag"}),
        ("", "{f},1,{db},{deg}", "--columns", {"columns": [2, 3]}),
    ],
)
def test_unclear_units_name_their_option(tmp_path, header, row, message, options):
    path = curve(tmp_path, header, row)
    with pytest.raises(ValueError, match=message):
        jp.read(path, fs=FS)
    np.testing.assert_allclose(jp.read(path, fs=FS, **options).H, H, rtol=1e-10)


def test_angles_as_names_zeros_and_falling_sweeps(tmp_path):
    path = curve(tmp_path, "Hz,on axis,30 deg\n", "{f},{db},{db}")
    np.testing.assert_allclose(jp.read(path, fs=FS).magnitude, [abs(H)] * 2, rtol=1e-10)
    assert jp.read(curve(tmp_path, "f,|H|\n", "{f},{n}"), fs=FS).scale == "linear"
    path = curve(tmp_path, "Re(Z),-Im(Z),freq/Hz\n", "{h.real},{h.imag},{f}", f=F[::-1])
    np.testing.assert_array_equal(jp.read(path, kind="analog").H, H.conj())
    with pytest.raises(ValueError, match=r"falls.*--kind"):
        jp.read(curve(tmp_path, "", "{f},{db},{deg}", f=F[::-1]), fs=FS)


def test_the_rate_is_needed_and_must_cover_the_curve(tmp_path):
    path = curve(tmp_path, *COMPLEX["rew"])
    with pytest.raises(ValueError, match=r"fs= \(--fs\).*analog"):
        jp.read(path)
    with pytest.raises(ValueError, match=r"above fs / 2.*--frequency-range"):
        jp.read(path, fs=8000)
    with pytest.raises(ValueError, match="holds frequency data"):
        jp.read(path, kind="impulse")
    with pytest.raises(ValueError, match="no phase"):
        jp.read(curve(tmp_path, "frequency,raw\n", "{f},{db}"), kind="analog")


def test_sample_curves(data):
    target = jp.read(data / "made/rew_export.txt", fs=FS)
    wanted = 1e4 * signal.freqz(*signal.butter(2, 1000, fs=FS), target.f, fs=FS)[1]
    np.testing.assert_allclose(target.H, wanted, rtol=1e-4)
    f, ohms, _ = np.loadtxt(data / "curves/F144W.zma").T
    target = jp.read(data / "curves/F144W.zma", kind="analog")
    np.testing.assert_allclose([target.f, abs(target.H)], [f, ohms])
    target = jp.read(data / "curves/headphone_1.csv", fs=FS)
    assert target.magnitude[0] == pytest.approx(10 ** (-10.53 / 20))
