// The playground's two widgets. They only draw: every step and iterate comes from the notebook.
(() => {
  "use strict";
  const WIDTH = 440;

  const fill = (node, attributes, children) => {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  };
  const html = (tag, attributes = {}, ...children) =>
    fill(document.createElement(tag), attributes, children);
  const svg = (tag, attributes = {}, ...children) =>
    fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
  const minus = (text) => String(text).replace(/-/g, "−");
  const row = (tag, ...cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, ...[cell].flat())));

  // Steps often coincide, so the marks differ in shape and size and can be seen one inside another.
  const MARKS = {
    cauchy: "M-10-10h20v20h-20z",
    dogleg: "M0-9.5l9.5 9.5-9.5 9.5-9.5-9.5z",
    cg: "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0",
    exact: "M-6-6l12 12m0-12l-12 12",
    dot: "M-2 0a2 2 0 1 0 4 0a2 2 0 1 0-4 0",
  };

  /** A picture of the window [left, right, bottom, top], with one scale on both axes. */
  function picture([left, right, bottom, top]) {
    const scale = WIDTH / (right - left);
    const at = ([x, y]) => [(x - left) * scale, (top - y) * scale].map((v) => v.toFixed(1));
    return {
      box: `0 0 ${WIDTH} ${(top - bottom) * scale}`,
      lines: (lines, kind) =>
        svg("path", { class: kind, d: lines.map((line) => "M" + line.map(at).join("L")).join("") }),
      mark: (point, shape, kind) =>
        svg("path", { class: kind, d: MARKS[shape], transform: `translate(${at(point)})` }),
      region(centre, radius) {
        const [cx, cy] = at(centre);
        return svg("circle", { class: "region", cx, cy, r: radius * scale });
      },
    };
  }

  /** The level curves of gᵀp + ½pᵀBp, as short segments through the triangles of a grid. */
  function levelCurves({ g, B, levels }, [left, right, bottom, top]) {
    const h = (right - left) / 70;
    const corner = (x, y) => {
      const m = g[0] * x + g[1] * y + (B[0][0] * x * x + B[1][1] * y * y) / 2 + B[0][1] * x * y;
      return [x, y, m];
    };
    const segments = [];
    for (let x = left; x < right; x += h) {
      for (let y = bottom; y < top; y += h) {
        for (const third of [corner(x + h, y), corner(x, y + h)]) {
          const corners = [corner(x, y), corner(x + h, y + h), third];
          for (const level of levels) {
            const crossings = corners.flatMap((a, i) => {
              const b = corners[(i + 1) % 3];
              const t = (level - a[2]) / (b[2] - a[2]);
              return a[2] < level === b[2] < level ? [] : [[0, 1].map((j) => a[j] + t * (b[j] - a[j]))];
            });
            if (crossings.length) segments.push(crossings);
          }
        }
      }
    }
    return segments;
  }

  /** Lay out a menu, a slider, a plot and a readout. `draw(name, index)` gives their contents. */
  function assemble(root, { menuLabel, names, sliderLabel, count, start, draw }) {
    const menu = html("select", {}, ...names.map((name) => html("option", {}, name)));
    const slider = html("input", { type: "range", min: 0, max: count(names[0]) - 1, value: start });
    const value = html("output", { "aria-hidden": true });
    const plot = svg("svg", { class: "plot", role: "img" });
    const readout = html("div", { class: "readout", "aria-live": "polite" });
    const update = () => {
      slider.max = count(menu.value) - 1;
      const view = draw(menu.value, slider.valueAsNumber);
      value.textContent = view.value;
      slider.setAttribute("aria-valuetext", view.value);
      fill(plot, { viewBox: view.box, "aria-label": view.alt }, []).replaceChildren(...view.shapes);
      readout.replaceChildren(html("table", {}, ...view.rows), html("p", {}, view.remark));
    };
    const button = (text, label, by) => {
      const node = html("button", { type: "button", "aria-label": `${sliderLabel}: ${label}` }, text);
      node.onclick = () => ((slider.valueAsNumber += by), update());
      return node;
    };
    menu.onchange = slider.oninput = update;
    const controls = [
      html("label", {}, menuLabel, menu),
      html("span", {}, button("−", "down", -1), " ", button("+", "up", 1)),
      html("label", {}, sliderLabel, slider, value),
    ];
    root.replaceChildren(
      html("div", { class: "controls" }, ...controls),
      html("div", { class: "view" }, plot, readout),
    );
    update();
  }

  function steps(root, { window: view, radii, models }) {
    const { box, lines, mark, region } = picture(view);
    const curves = {};
    const draw = (name, index) => {
      const model = models[name];
      const radius = radii[index];
      curves[name] ??= lines(levelCurves(model, view), "level");
      const shapes = [curves[name], region([0, 0], radius), mark([0, 0], "dot", "exact filled")];
      const rows = [row("th", "step", "length", "m(p)", "share")];
      for (const [step, table] of Object.entries(model.steps)) {
        const kind = step.toLowerCase();
        const [x, y, length, value, share] = table[index];
        shapes.push(lines([[[0, 0], ...table]], `${kind} trace`), mark([x, y], kind, kind));
        const key = svg("svg", { class: "key", viewBox: "-12 -12 24 24", "aria-hidden": true });
        key.append(svg("path", { class: kind, d: MARKS[kind] }));
        rows.push(row("td", [key, step], length.toFixed(2), minus(value.toFixed(2)), `${share}%`));
      }
      const alt = `Level curves of the ${name} model, a region of radius ${radius}, and four steps.`;
      return { box, shapes, rows, alt, value: radius.toFixed(2), remark: model.remark };
    };
    const names = Object.keys(models);
    const count = () => radii.length;
    assemble(root, { menuLabel: "Model", names, sliderLabel: "Radius Δ", count, start: 23, draw });
  }

  function runs(root, { window: view, levels, minimizer, runs }) {
    const draw = (name, k) => {
      const { x, f, radius, trial, ratio, accepted } = runs[name][k];
      const { box, lines, mark, region } = picture(view);
      const path = runs[name].slice(0, k + 1).map((iterate) => iterate.x);
      const shapes = [lines(levels, "level"), mark(minimizer, "dogleg", "exact")];
      const rows = [
        row("td", "iterate", minus(`(${x.map((v) => v.toFixed(3)).join(", ")})`)),
        row("td", "value f", minus(f)),
        row("td", "radius Δ", minus(radius.toPrecision(2))),
        row("td", "ratio ρ", trial ? minus(ratio) : "–"),
      ];
      let remark = "The gradient is small, and the run ends.";
      if (trial) {
        const kind = accepted ? "accepted" : "rejected";
        const next = runs[name][k + 1].radius;
        const change = next > radius ? "grows" : next < radius ? "shrinks" : "keeps its size";
        shapes.push(region(x, radius), lines([[x, trial]], kind));
        shapes.push(mark(trial, accepted ? "cg" : "exact", kind));
        remark = `The step is ${kind}, and the region ${change}.`;
      }
      shapes.push(lines([path], "path"), ...path.map((point) => mark(point, "dot", "path filled")));
      const alt = `The path of ${name} along Rosenbrock's valley, up to iteration ${k}.`;
      return { box, shapes, rows, remark, alt, value: String(k) };
    };
    const names = Object.keys(runs);
    const count = (name) => runs[name].length;
    assemble(root, { menuLabel: "Method", names, sliderLabel: "Iteration", count, start: 0, draw });
  }

  for (const root of document.querySelectorAll(".widget[data-kind]")) {
    ({ steps, runs })[root.dataset.kind](root, JSON.parse(root.querySelector("script").textContent));
  }
})();
