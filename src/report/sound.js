// A track's samples, and their pictures. Times are in milliseconds.

const SAMPLES_PER_MS = 8;
const WAV_HEADER = 46;
const PEAK_AT_0_DBM0 = 22827;

// G.711 table 1.
const A_LAW = Int16Array.from({ length: 256 }, (_, octet) => {
  const code = octet ^ 0x55, segment = (code >> 4) & 7, step = ((code & 15) << 4) + 8;
  const size = segment ? (step + 256) << (segment - 1) : step;
  return code & 0x80 ? size : -size;
});

function decode(audio) {
  const wav = atob(audio.getAttribute('src').split(',')[1]);
  const samples = new Int16Array(wav.length - WAV_HEADER);
  for (let n = 0; n < samples.length; n++) samples[n] = A_LAW[wav.charCodeAt(WAV_HEADER + n)];
  return samples;
}

// The samples under a column of pixels.
function samplesAt(track, view, x, width) {
  const at = column => (view.from + (view.to - view.from) * column / width - track.start_ms) * SAMPLES_PER_MS;
  return [Math.floor(at(x)), Math.floor(at(x + 1))];
}

function drawWave(context, track, view) {
  const { width, height } = context.canvas, { samples } = track, scale = height / 65536;
  for (let x = 0; x < width; x++) {
    const [first, last] = samplesAt(track, view, x, width);
    let low = Infinity, high = -Infinity;
    for (let n = Math.max(first, 0); n <= last && n < samples.length; n++) {
      if (samples[n] < low) low = samples[n];
      if (samples[n] > high) high = samples[n];
    }
    if (low <= high) context.fillRect(x, height / 2 - high * scale, 1, Math.max(1, (high - low) * scale));
  }
}

// 32 ms resolves the rows of the DTMF keypad, 73 Hz apart.
const FFT = 256;
const table = value => Float32Array.from({ length: FFT }, (_, n) => value(2 * Math.PI * n / FFT));
const COS = table(Math.cos), SIN = table(Math.sin), HANN = table(angle => (1 - Math.cos(angle)) / 2);
const REVERSED = Uint8Array.from({ length: FFT }, (_, n) =>
  parseInt([...n.toString(2).padStart(8, '0')].reverse().join(''), 2));
const re = new Float32Array(FFT), im = new Float32Array(FFT);

// Raises each bin of `power` to that of the window around `centre`.
function raiseSpectrum(power, samples, centre) {
  for (let n = 0; n < FFT; n++) re[REVERSED[n]] = (samples[centre - FFT / 2 + n] ?? 0) * HANN[n];
  im.fill(0);
  for (let half = 1; half < FFT; half *= 2) {
    for (let k = 0; k < half; k++) {
      const cos = COS[k * FFT / 2 / half], sin = -SIN[k * FFT / 2 / half];
      for (let a = k, b = k + half; b < FFT; a += 2 * half, b += 2 * half) {
        const x = re[b] * cos - im[b] * sin, y = re[b] * sin + im[b] * cos;
        re[b] = re[a] - x; im[b] = im[a] - y;
        re[a] += x; im[a] += y;
      }
    }
  }
  for (let bin = 0; bin < FFT / 2; bin++) power[bin] = Math.max(power[bin], re[bin] ** 2 + im[bin] ** 2);
}

const FLOOR_DBM0 = -68, RANGE_DB = 60;
const HEAT = [[14, 18, 34], [44, 42, 122], [148, 48, 132], [236, 106, 62], [252, 206, 84], [255, 255, 226]];
const PALETTE = Array.from({ length: 256 }, (_, shade) => {
  const place = shade / 256 * (HEAT.length - 1), stop = Math.floor(place);
  return [...HEAT[stop].map((value, i) => value + (HEAT[stop + 1][i] - value) * (place - stop)), 255];
});

function drawSpectrum(context, track, view) {
  const { width, height } = context.canvas, bins = FFT / 2;
  const image = new ImageData(width, bins), power = new Float32Array(bins);
  for (let x = 0; x < width; x++) {
    const [first, last] = samplesAt(track, view, x, width);
    if (last < 0 || first >= track.samples.length) continue;
    // A wide column shows the strongest of several windows, so that a short tone stays visible.
    const windows = Math.min(8, 1 + Math.floor((last - first) / FFT));
    power.fill(0);
    for (let n = 0; n < windows; n++) {
      raiseSpectrum(power, track.samples, Math.round(first + (last - first) * (n + 0.5) / windows));
    }
    for (let bin = 0; bin < bins; bin++) {
      const dbm0 = 10 * Math.log10(power[bin] / (PEAK_AT_0_DBM0 * FFT / 4) ** 2);
      const shade = Math.max(0, Math.min(255, Math.round((dbm0 - FLOOR_DBM0) / RANGE_DB * 255)));
      image.data.set(PALETTE[shade], 4 * ((bins - 1 - bin) * width + x));
    }
  }
  const picture = Object.assign(document.createElement('canvas'), { width, height: bins });
  picture.getContext('2d').putImageData(image, 0, 0);
  context.drawImage(picture, 0, 0, width, height);
}

// The level of the 20 ms around a time, as text.
function levelAt(track, ms) {
  const centre = Math.round((ms - track.start_ms) * SAMPLES_PER_MS);
  const around = track.samples.subarray(Math.max(0, centre - 80), Math.max(0, centre + 80));
  const power = around.reduce((sum, sample) => sum + sample * sample, 0) / around.length;
  // A-law has no zero: its silence is a constant 8.
  return power > 64 ? `${(10 * Math.log10(2 * power / PEAK_AT_0_DBM0 ** 2)).toFixed(0)} dBm0` : 'silence';
}
