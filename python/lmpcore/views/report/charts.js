
// Charts over time on canvases. They share `view`, the points that are shown.
const LEFT = 64, RIGHT = 8, TOP = 6, BOTTOM = 20;
const count = data.time.labels.length;
const view = { from: 0, to: count, spikes: false };
const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const floatsOf = (text) => new Float32Array(bytesOf(text).buffer);
const shown = (value, digits = 2) =>
  isNaN(value) ? "–" : (Math.abs(value) < 0.5 * 10 ** -digits ? 0 : value).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

function swatch(colour, name) {
  const mark = element("i", "");
  mark.style.background = colour;
  return element("li", "", mark, name);
}

// Points too close to tell apart are merged, into whole days if they are very many, lest a daily cycle be a blur.
// A line then takes their mean, and a band their extremes.
function strideFor(width) {
  const crowd = (view.to - view.from) / Math.max(1, width), { daily } = data.time;
  return crowd > daily / 12 && crowd > 1 ? daily * Math.ceil(crowd / daily) : Math.ceil(crowd);
}

// A series is a line, a band from `base` to `values`, or a layer of a stack, which is a band too.
function seriesChart(chart, legend) {
  const [above, below] = [new Float32Array(count), new Float32Array(count)];
  const series = chart.series.map(({ name, colour, kind, values, base }) => {
    const own = { name, colour, kind, values: floatsOf(values), base: base && floatsOf(base) };
    own.top = own.values;
    if (kind === "stack") {
      own.base = own.values.map((value, at) => (value < 0 ? below : above)[at]);
      own.top = own.values.map((value, at) => ((value < 0 ? below : above)[at] += value));
    }
    return own;
  });
  legend.append(...series.map(({ colour, name }) => swatch(colour, name)));

  // The range of what is in view, without this share of the points at each end.
  function extent(share) {
    let [low, high] = chart.zero ? [0, 0] : [Infinity, -Infinity];
    for (const values of series.flatMap(({ top, base }) => (base ? [top, base] : [top]))) {
      const sorted = values.slice(view.from, view.to).filter((value) => !isNaN(value)).sort();
      const tail = Math.floor(share * sorted.length);
      if (sorted.length) [low, high] = [Math.min(low, sorted[tail]), Math.max(high, sorted.at(-1 - tail))];
    }
    return [low, high];
  }

  // Spikes are cut off only where they would flatten the rest.
  function range() {
    const [whole, usual] = [extent(0), extent(chart.zero || view.spikes ? 0 : 0.01)];
    const [low, high] = whole[1] - whole[0] > 3 * (usual[1] - usual[0]) ? usual : whole;
    if (low > high) return [0, 1];
    const room = high - low > 1e-4 * Math.max(1, Math.abs(high)) ? 0.05 * (high - low) : 0.5;
    return [chart.zero && low === 0 ? 0 : low - room, high + room];
  }

  function draw(pen, x, width, height) {
    const [low, high] = range();
    const y = (value) => TOP + (height * (high - value)) / (high - low);
    const rough = (high - low) / 5, power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((each) => each * power >= rough);
    for (let tick = Math.ceil(low / step) * step; tick <= high; tick += step) {
      pen.fillStyle = "#eceef1";
      pen.fillRect(LEFT, Math.round(y(tick)), width, 1);
      label(pen, shown(tick, Math.max(0, -Math.floor(Math.log10(step)))), y(tick));
    }
    pen.beginPath();
    pen.rect(LEFT, TOP, width, height);
    pen.clip();
    const stride = strideFor(width);
    for (const { kind, colour, top, base } of series) {
      pen.fillStyle = pen.strokeStyle = colour;
      pen.lineWidth = 1.5;
      pen.beginPath();
      let joined = false;
      for (let at = view.from; at < view.to; at += stride) {
        const end = Math.min(at + stride, view.to);
        const merged = (values, extreme) => {
          const known = values.subarray(at, end).filter((value) => !isNaN(value));
          return known.length && kind === "band" ? extreme(...known) : known.reduce((sum, each) => sum + each, 0) / known.length;
        };
        const level = y(merged(top, Math.max)), [left, right] = [x(at), x(end)].map(Math.round);
        if (base) pen.rect(left, level, right - left, y(merged(base, Math.min)) - level);
        else if (!isNaN(level)) {
          pen[joined ? "lineTo" : "moveTo"](left, level);
          pen.lineTo(right, level);
        }
        joined = !isNaN(level);
      }
      base ? pen.fill() : pen.stroke();
    }
  }

  const values = (at) =>
    series.map(({ name, kind, values, base }) => [`${kind === "band" ? `${shown(base[at])} to ` : ""}${shown(values[at], 2)}`, name]);
  return { draw, values };
}

// A cell is a byte: its place on the colour ramp, or 255 for no price.
function heatMap(chart, legend) {
  const cells = bytesOf(chart.cells), rows = chart.rows.length;
  const ramp = data.ramp.map((colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)));
  const colours = Array.from({ length: 255 }, (_, cell) => {
    const place = (cell / 254) * (ramp.length - 1), at = Math.min(Math.floor(place), ramp.length - 2);
    return [...ramp[at].map((part, channel) => part + (place - at) * (ramp[at + 1][channel] - part)), 255];
  });
  const picture = Object.assign(document.createElement("canvas"), { width: count, height: rows });
  const image = new ImageData(count, rows);
  cells.forEach((cell, at) => cell < 255 && image.data.set(colours[cell], 4 * at));
  picture.getContext("2d").putImageData(image, 0, 0);
  const [low, high] = chart.scale;
  legend.append(element("li", "", chart.ticks[0], element("i", "ramp"), chart.ticks[1]));

  function draw(pen, x, width, height) {
    pen.imageSmoothingEnabled = view.to - view.from > width * devicePixelRatio;
    pen.fillStyle = data.grey;
    pen.fillRect(LEFT, TOP, width, height);
    pen.drawImage(picture, view.from, 0, view.to - view.from, rows, LEFT, TOP, width, height);
    if (rows <= 15) chart.numbers.forEach((number, row) => label(pen, number, TOP + (height * (row + 0.5)) / rows));
    else [["dearest", TOP + 6], ["cheapest", TOP + height - 6]].forEach((end) => label(pen, ...end));
  }

  function values(at, depth) {
    const row = Math.max(0, Math.min(rows - 1, Math.floor(depth * rows))), cell = cells[row * count + at];
    const sign = { 0: "≤", 254: "≥" }[cell] ?? "≈";
    return [[cell === 255 ? "–" : `${sign} ${shown(low + ((high - low) * cell) / 254)}`, chart.rows[row]]];
  }
  return { draw, values };
}

function label(pen, text, y) {
  Object.assign(pen, { fillStyle: "#59626d", textAlign: "right", textBaseline: "middle" });
  pen.fillText(text, LEFT - 6, y, LEFT - 8);
}

// Times are named at the finest of months, days, hours and minutes that leaves the names room.
function timeTicks(most) {
  const { labels, times } = data.time, points = Array.from({ length: view.to - view.from }, (_, at) => view.from + at);
  const starts = (length) => points.filter((at) => !at || labels[at].slice(0, length) !== labels[at - 1].slice(0, length));
  const length = times ? ([7, 10, 13].find((each) => starts(each).length >= 4) ?? 16) : 16;
  const ticks = times ? starts(length) : points, stride = Math.ceil(ticks.length / most);
  const step = length === 13 ? ([1, 2, 3, 6, 12, 24].find((each) => each >= stride) ?? stride) : stride;
  const name = (text) => (times && length > 10 ? text.slice(5, 16) : text.slice(0, length));
  return ticks.filter((_, at) => at % step === 0).map((at) => [at, name(labels[at])]);
}

function paint({ canvas, draw }) {
  const [outer, tall] = [canvas.clientWidth, canvas.clientHeight];
  Object.assign(canvas, { width: outer * devicePixelRatio, height: tall * devicePixelRatio });
  if (outer <= LEFT + RIGHT) return;
  const pen = canvas.getContext("2d"), width = outer - LEFT - RIGHT, height = tall - TOP - BOTTOM;
  const x = (at) => LEFT + (width * (at - view.from)) / (view.to - view.from);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  Object.assign(pen, { fillStyle: "#59626d", textBaseline: "top" });
  for (const [at, name] of timeTicks(Math.max(2, Math.floor(width / 95)))) {
    pen.fillRect(Math.round(x(at)), TOP + height, 1, 14);
    if (x(at) + pen.measureText(name).width + 4 < outer) pen.fillText(name, x(at) + 4, TOP + height + 5);
  }
  draw(pen, x, width, height);
  pen.fillStyle = "#8c939b80";
  for (const at of data.time.failed) if (at >= view.from && at < view.to) pen.fillRect(x(at), TOP, Math.max(1, x(at + 1) - x(at)), height);
}
