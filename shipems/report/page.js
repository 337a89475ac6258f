"use strict";

const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  doubleClick: "reset",
};
const linked = [...document.querySelectorAll(".over-time")];

// Zooming one chart over time moves the rest. The check on the range stops the echo.
function follow(leader) {
  const range = leader.layout.xaxis.range;
  for (const chart of linked) {
    if (chart.layout && String(chart.layout.xaxis.range) !== String(range)) {
      Plotly.update(chart, {}, { "xaxis.range": [...range] });
    }
  }
}

// A line's `meta` is the number of its run.
function showRun(box) {
  for (const section of document.querySelectorAll(`section[data-run="${box.value}"]`)) {
    section.classList.toggle("off", !box.checked);
  }
  for (const chart of document.querySelectorAll(".chart")) {
    const lines = (chart.data ?? []).flatMap((line, place) => (line.meta === Number(box.value) ? [place] : []));
    if (lines.length) Plotly.restyle(chart, { visible: box.checked || "legendonly" }, lines);
  }
}

async function drawAll() {
  for (const chart of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    await Plotly.newPlot(chart, data, layout, config);
    if (linked.includes(chart)) chart.on("plotly_relayout", () => follow(chart));
    // Lets the browser show each chart as it is ready.
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
}

document.querySelector(".runs")?.addEventListener("change", (event) => showRun(event.target));
drawAll();
