
// The map: zooming, moving and picking. `choose` gets the position of the bus that is clicked.
function networkMap(svg, data, choose) {
  const view = svg.viewBox.baseVal;
  const whole = { width: view.width, height: view.height };
  const ring = svg.querySelector("#chosen");
  const dots = [...svg.querySelector("#dots").children];
  const tip = svg.appendChild(document.createElementNS(svg.namespaceURI, "title"));
  const labels = data.sides.map((_, bus) => {
    const label = document.createElementNS(svg.namespaceURI, "text");
    label.textContent = data.places[bus] ? data.numbers[bus] : "";
    return svg.querySelector("#labels").appendChild(label);
  });
  let price, chosen, drag;

  const pixel = () => view.width / (svg.clientWidth || whole.width);
  const pointOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const within = (value, low, high) => Math.min(Math.max(value, low), high);

  function redraw() {
    view.x = within(view.x, 0, whole.width - view.width);
    view.y = within(view.y, 0, whole.height - view.height);
    const zoom = whole.width / view.width;
    const unit = pixel();
    const dot = Math.max(data.dot, Math.min(data.dot * Math.sqrt(zoom), data.dot + 4, 10));
    svg.classList.toggle("zoomed", zoom > 1);
    svg.style.setProperty("--dot", `${dot}px`);
    labels.forEach((label, bus) => {
      const [x, y] = data.places[bus] ?? [0, 0];
      label.setAttribute("x", x + data.sides[bus][0] * (dot / 2 + 10 + 4 * label.textContent.length) * unit);
      label.setAttribute("y", y + data.sides[bus][1] * (dot / 2 + 16) * unit);
      label.setAttribute("font-size", 13 * unit);
    });
    const side = (dot + 8) * unit;
    const frame = Object.entries({ x: -side / 2, y: -side / 2, width: side, height: side });
    for (const mark of svg.querySelectorAll(".marks rect")) frame.forEach((pair) => mark.setAttribute(...pair));
    const place = data.places[chosen];
    ring.setAttribute("r", place ? (dot / 2 + 7) * unit : 0);
    ring.setAttribute("cx", place?.[0] ?? 0);
    ring.setAttribute("cy", place?.[1] ?? 0);
  }

  function zoomBy(factor, { x, y }) {
    const width = within(view.width / factor, whole.width / 64, whole.width);
    const shrink = width / view.width;
    view.x = x - (x - view.x) * shrink;
    view.y = y - (y - view.y) * shrink;
    view.width = width;
    view.height = (whole.height * width) / whole.width;
    redraw();
  }

  function busNear(event) {
    const { x, y } = pointOf(event);
    let nearest, least = 24 * pixel();
    data.places.forEach((place, bus) => {
      const distance = place ? Math.hypot(place[0] - x, place[1] - y) : Infinity;
      if (distance < least) [nearest, least] = [bus, distance];
    });
    return nearest;
  }

  svg.addEventListener("pointerdown", (event) => {
    drag = { from: pointOf(event), moved: false };
  });
  svg.addEventListener("pointermove", (event) => {
    if (drag && event.buttons) {
      const to = pointOf(event);
      drag.moved ||= Math.hypot(to.x - drag.from.x, to.y - drag.from.y) > 4 * pixel();
      if (!drag.moved) return;
      view.x += drag.from.x - to.x;
      view.y += drag.from.y - to.y;
      redraw();
    } else {
      const bus = busNear(event);
      tip.textContent = bus === undefined ? "" : `Bus ${data.numbers[bus]}: ${price.values[bus]} ${price.unit}`;
    }
  });
  svg.addEventListener("click", (event) => {
    const bus = busNear(event);
    if (bus !== undefined && !drag?.moved) choose(bus);
    drag = undefined;
  });
  svg.addEventListener("dblclick", (event) => zoomBy(2, pointOf(event)));
  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(Math.exp(-within(event.deltaY, -50, 50) / 150), pointOf(event));
  }, { passive: false });
  addEventListener("resize", redraw);

  return {
    // About the chosen bus. A factor of 0 shows the whole map.
    zoom(factor) {
      const [x, y] = data.places[chosen] ?? [view.x + view.width / 2, view.y + view.height / 2];
      zoomBy(factor, { x, y });
    },
    colour(shown) {
      price = shown;
      dots.forEach((dot, bus) => dot.setAttribute("stroke", price.colours[bus]));
    },
    mark(bus) {
      chosen = bus;
      const [x, y] = data.places[bus] ?? [view.x, view.y];
      if (x < view.x || x > view.x + view.width) view.x = x - view.width / 2;
      if (y < view.y || y > view.y + view.height) view.y = y - view.height / 2;
      redraw();
    },
  };
}
