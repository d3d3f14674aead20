
// Zooming, and the values under the pointer.
const tip = document.body.appendChild(Object.assign(element("div", ""), { id: "tip", hidden: true }));
const charts = data.charts.map((chart) => {
  const figure = document.getElementById(chart.id);
  const made = (chart.cells ? heatMap : seriesChart)(chart, figure.querySelector(".legend"));
  return { ...made, canvas: figure.querySelector("canvas") };
});

function show(from, to) {
  const size = Math.min(count, Math.max(4, Math.round(to - from)));
  view.from = Math.max(0, Math.min(count - size, Math.round(from)));
  view.to = view.from + size;
  const { labels, step } = data.time, stride = strideFor(charts[0].canvas.clientWidth - LEFT - RIGHT);
  const merged = stride > 1 ? `, as means of ${stride * step} intervals` : "";
  document.getElementById("span").textContent = `${labels[view.from]} to ${labels[view.to - 1]}${merged}`;
  charts.forEach(paint);
}

for (const { canvas, values } of charts) {
  const pointAt = ({ offsetX }) => {
    const share = (offsetX - LEFT) / (canvas.clientWidth - LEFT - RIGHT);
    return Math.max(view.from, Math.min(view.to - 1, Math.floor(view.from + share * (view.to - view.from))));
  };
  let grip = null;
  const release = () => ([grip, canvas.style.background] = [null, ""]);
  canvas.onpointerdown = (event) => {
    grip = { x: event.offsetX, at: pointAt(event) };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    const at = pointAt(event), depth = (event.offsetY - TOP) / (canvas.clientHeight - TOP - BOTTOM);
    const cells = values(at, depth).flatMap(([amount, name]) => [element("span", "amount", amount), element("span", "", name)]);
    tip.replaceChildren(element("strong", "", data.time.labels[at]), element("div", "terms", ...cells));
    tip.hidden = false;
    tip.style.left = `${Math.max(0, event.clientX + (event.clientX > innerWidth / 2 ? -14 - tip.offsetWidth : 14))}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
    if (!grip) return;
    const [left, right] = [grip.x, event.offsetX].sort((a, b) => a - b);
    canvas.style.background = `linear-gradient(to right, #fff ${left}px, #dcecf7 0 ${right}px, #fff 0)`;
  };
  canvas.onpointerup = (event) => {
    if (grip && Math.abs(event.offsetX - grip.x) > 4) show(Math.min(grip.at, pointAt(event)), Math.max(grip.at, pointAt(event)) + 1);
    release();
  };
  canvas.onpointercancel = release;
  canvas.onpointerleave = () => (tip.hidden = true);
  canvas.ondblclick = () => show(0, count);
}

document.addEventListener("click", ({ target }) => {
  const { zoom, at } = target.dataset, middle = (view.from + view.to) / 2;
  if (zoom) {
    const half = (Number(zoom) * (view.to - view.from)) / 2 || count;
    show(middle - half, middle + half);
  } else if (at) {
    show(Number(at) - 24, Number(at) + 25);
    document.getElementById("time").scrollIntoView();
  } else if (target.id === "spikes") {
    target.setAttribute("aria-pressed", (view.spikes = !view.spikes));
    charts.forEach(paint);
  } else if (target.closest(".sortable th")) sortBy(target.closest("th"));
});

if (charts.length) {
  addEventListener("resize", () => show(view.from, view.to));
  show(0, count);
}
