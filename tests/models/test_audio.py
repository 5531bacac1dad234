"""Reading recordings."""

import io

import numpy as np
import pytest

from lattice_earley import InputError, InputWarning
from lattice_earley.formats.inputs.audio import is_recording
from lattice_earley.formats.inputs.utterances import utterances
from lattice_earley.models.audio import as_samples, read_samples

soundfile = pytest.importorskip("soundfile")
pytest.importorskip("soxr")


def tone(rate):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)


def saved(samples, rate, format="WAV", subtype=None):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=format)
    return file.getvalue()


@pytest.mark.parametrize(
    ("format", "subtype", "rate", "channels"),
    [
        ("WAV", "PCM_16", 16_000, 1),
        ("WAV", "ULAW", 8000, 1),
        ("WAV", "FLOAT", 44_100, 2),
        ("WAVEX", "PCM_24", 96_000, 6),
        ("RF64", "PCM_U8", 11_025, 1),
        ("FLAC", None, 22_050, 2),
        ("OGG", "VORBIS", 32_000, 2),
        ("OGG", "OPUS", 48_000, 1),
        ("MP3", None, 44_100, 2),
        ("MP3", None, 16_000, 1),
        ("MP3", None, 8000, 1),
        ("AIFF", None, 16_000, 1),
        ("NIST", None, 16_000, 1),
    ],
)
def test_every_format_rate_and_channel_count_gives_the_same_tone(tmp_path, format, subtype, rate, channels):
    (tmp_path / "take.1").write_bytes(saved(np.tile(tone(rate)[:, None], channels), rate, format, subtype))
    (utterance,) = utterances([tmp_path])
    assert is_recording(utterance.entry)
    samples = read_samples(utterance.entry.data, 16_000, None)
    assert samples.dtype == np.float32 and len(samples) == 16_000
    np.testing.assert_allclose(samples[1000:-1000], tone(16_000)[1000:-1000], atol=0.06)


def test_arrays_of_any_layout_and_type():
    samples = tone(16_000)
    stereo = np.stack([2 * samples, 0 * samples])
    pcm = (samples * 2**15).astype(np.int16)
    for array in (stereo, stereo.T, pcm, pcm.tolist(), (samples * 128 + 128.5).astype(np.uint8)):
        np.testing.assert_allclose(as_samples(array, 16_000, 16_000), samples, atol=0.005)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: saved(np.zeros(0), 16_000), "no samples"),
        (lambda: saved(np.full(9, np.nan), 16_000, subtype="FLOAT"), "NaN"),
        (lambda: saved(np.zeros(9), 2), "rate is 2 Hz"),
        (lambda: saved(tone(16_000), 16_000)[:30], "cannot be read"),
        (lambda: saved(tone(16_000), 16_000, "FLAC")[:3000], "cannot be read"),
        (lambda: b"\0\0\0\x20ftypM4A " + bytes(99), "ffmpeg"),
    ],
)
def test_a_bad_recording_is_named(data, cause):
    with pytest.raises(InputError, match=f"^x: .*{cause}"):
        read_samples(data(), 16_000, "x")


@pytest.mark.filterwarnings("error")
def test_a_file_cut_short_is_told_from_one_written_to_a_pipe():
    data = saved(tone(16_000), 16_000)
    with pytest.warns(InputWarning, match="may be cut off"):
        assert len(read_samples(data[:-2000], 16_000, "x")) == 15_000
    assert len(read_samples(data[:40] + b"\xff" * 4 + data[44:], 16_000, "x")) == 16_000
