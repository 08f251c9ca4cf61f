// Which plots the page has, and what it says about them.
//
// A curve has a `style`: a line by default, "truth", "band" (plus and minus its value), "refused"
// (crosses), or "value" (only in the legend). Curves with the same `key` share an entry in the
// legend. A `measured` curve does not depend on the estimate, so the axis holds all of it.
// Of a curve with a `share`, it holds only that share. An axis spans at least `least`.
// A curve that `isAngle` wraps around. In a plot that `isolates`, the legend shows one entry alone.

const AXIS_COLOURS = { x: COLOURS.blue, y: "#c2571a", z: "#7a4fa3" };
const BEACON_COLOURS = [
  "#2563a8", "#d9822b", "#13795b", "#7a4fa3", "#17a2b8", "#8c5a3c",
  "#d36fb0", "#7f8c1f", "#1f2933", "#7fa8e0", "#5cbf7a", "#7b8794",
];

const LEVEL_DEG = 5; // A ground vehicle's tilt within this is noise.
const MOTION_NEEDED = {
  imu: " With one beacon, the vehicle must keep changing speed and direction, or drive curves if it has odometry.",
  odometry: " With one beacon, the vehicle must drive curves.",
  ranges: " With ranges alone, only the beacons' layout counts.",
};

function describePanels(run, lines) {
  const curve = (name, label, colour, more) => ({ line: lines[name], label, colour, ...more });
  const axesFor = (hasHeight) => [...(hasHeight ? "xyz" : "xy")];
  const vector = (name, axes) => axes.map((axis) => curve(`${name}.${axis}`, axis, AXIS_COLOURS[axis]));
  const angle = (name, label, axis) => curve(name, label, AXIS_COLOURS[axis], { isAngle: true });
  const refused = (name, label, key) => curve(name, label, BEACON_COLOURS[key], { style: "refused", key });
  // A band is very wide for a moment whenever ranges return.
  const band = (name) => curve(name, "3 sigma", COLOURS.band, { style: "band", share: 0.9 });
  const isUsed = (name, least = 0) => lines[name].values.some((value) => Math.abs(value) > least);
  const hasImu = run.driver === "imu";
  const tilts = hasImu && (!run.planar || isUsed("attitude.x", LEVEL_DEG) || isUsed("attitude.y", LEVEL_DEG));
  const hasHeading = run.driver !== "ranges" || isUsed("attitude.z") || isUsed("promise.heading");
  const only = (condition, ...items) => (condition ? items : []);
  const truth = run.aligned ? "aligned truth" : "truth";
  const isBounded = (name) => lines[name].values.some((value) => value < run.noBound);
  const hasRadius = isBounded("radius") || isBounded("radius.xy");
  const lane = (name, label, tick) =>
    curve(`promise.${name}`, label, COLOURS.trusted, { style: "value", tick, words: ["no", "yes", "wrong"] });
  const accuracy = (title, suffix, axes, radius) => ({
    title,
    height: 170,
    namesReasons: true,
    log: true,
    limit: { value: run.limit, label: `limit of ${run.limit} m` },
    curves: [
      curve(`distance${suffix}`, `distance from the ${truth}`, COLOURS.ink),
      ...(lines.distance ? [] : [...axes]).map((axis) =>
        curve(`bound.${axis}`, `3 sigma in ${axis}`, AXIS_COLOURS[axis]),
      ),
      ...(isBounded(`radius${suffix}`) ? [curve(`radius${suffix}`, radius, "#17a2b8", { none: run.noBound })] : []),
    ],
  });
  const aligned = run.aligned
    ? " The truth was aligned to the estimate, which hides any shift or rotation of the map."
    : "";
  const biases = [
    { name: "accel_bias", title: "Accelerometer bias (m/s²)", least: 2e-3 },
    { name: "gyro_bias", title: hasImu ? "Gyro bias (rad/s)" : "Bias of the odometry's yaw rate (rad/s)", least: 2e-4 },
  ];

  const panels = [
    {
      heading: "What is known",
      note:
        `Green marks where the position is promised to within ${run.limit} m, and the heading to ` +
        `within ${run.headingLimit} degrees.${lines.distance ? " Red marks a promise that the truth breaks." : ""}`,
      plots: [
        {
          title: "Trusted",
          height: run.withHeight ? 90 : 68,
          lanes: true,
          curves: [
            lane("xy", "horizontal position", "x, y"),
            ...only(run.withHeight, lane("xyz", "with the height", "x, y, z")),
            lane("heading", "heading", "yaw"),
          ],
        },
      ],
    },
    {
      heading: "Accuracy",
      note:
        (hasRadius
          ? "The truth is within the protection radius even if any one beacon is wrong. Where " +
            "the radius is over the limit, trust assumes that every beacon is right."
          : "This run has no protection radius, so trust assumes that every beacon is right.") +
        (lines.distance ? aligned : " With --truth, the errors are shown here too.") +
        " Shading is amber where the position is not known" +
        (run.planar ? "." : ", and blue where only its height is not."),
      plots: [
        ...only(run.withHeight, accuracy(lines.distance ? "Error (m)" : "Uncertainty (m)", "", "xyz", "protection radius")),
        accuracy(
          lines.distance ? "Horizontal error (m)" : "Horizontal uncertainty (m)",
          ".xy",
          "xy",
          "horizontal protection radius",
        ),
      ],
    },
    {
      heading: "Ranges",
      note:
        `These are the ranges as measured${run.differences ? ", or as differences imply them" : ""}. ` +
        "A cross in a beacon's colour marks a range that the estimator refused, and a triangle " +
        "marks one that is beyond the axis." +
        (run.plotted.length > 1 ? " Select a beacon in the legend to see it alone, and again to see all." : "") +
        (run.heard > run.plotted.length
          ? ` Of the ${run.heard} beacons, the ${run.plotted.length} with the most refused ranges are plotted.`
          : ""),
      plots: [
        {
          title: "Range (m)",
          height: 240,
          namesReasons: true,
          isolates: true,
          least: 1,
          curves: run.plotted.flatMap((name, i) => [
            curve(`range.${i}`, name, BEACON_COLOURS[i], { measured: true, key: i }),
            refused(`refused_range.${i}`, name, i),
          ]),
        },
      ],
    },
    {
      heading: "Position, velocity and attitude",
      note: "Position and velocity are in the map frame.",
      plots: [
        ...axesFor(run.withHeight).map((axis) => ({
          title: `Position ${axis} (m)`,
          least: 0.2,
          curves: [
            curve(`position.${axis}`, "estimate", AXIS_COLOURS[axis]),
            curve(`truth.${axis}`, truth, COLOURS.truth, { style: "truth", measured: true }),
          ],
        })),
        { title: "Velocity (m/s)", height: 150, least: 0.2, curves: vector("velocity", axesFor(!run.planar)) },
        ...only(tilts, {
          title: "Tilt (degrees)",
          least: 2,
          curves: [angle("attitude.x", "roll", "x"), angle("attitude.y", "pitch", "y")],
        }),
        ...only(hasHeading, { title: "Heading (degrees)", least: 2, curves: [angle("attitude.z", "yaw", "z")] }),
        {
          title: "Heading error (degrees)",
          least: 2,
          centred: true,
          curves: only(hasHeading, angle("heading_error", `estimate minus ${truth}`, "z")),
        },
      ],
    },
    {
      heading: "Error on each axis",
      note:
        "The error is the estimate minus the truth. If it often leaves the 3-sigma band, the " +
        `noise settings are too low.${aligned}`,
      sharedScale: true,
      plots: (lines.distance ? axesFor(run.withHeight) : []).map((axis) => ({
        title: `Error in ${axis} (m)`,
        least: 0.02,
        centred: true,
        curves: [
          curve(`error.${axis}`, "error", AXIS_COLOURS[axis]),
          band(`bound.${axis}`),
        ],
      })),
    },
    {
      heading: "Range residuals",
      note:
        "A residual is the measured range minus the estimated distance and the common bias. " +
        "All beacons share one scale, which only a beacon's own refused ranges widen.",
      sharedScale: true,
      plots: run.plotted.map((name, i) => ({
        title: `Beacon ${name} (m)`,
        height: 100,
        least: 0.02,
        centred: true,
        curves: [
          curve(`residual.${i}`, "residual", BEACON_COLOURS[i], { key: i, share: 0.995 }),
          refused(`refused_residual.${i}`, "residual", i),
          band(`expected.${i}`),
        ],
      })),
    },
    {
      heading: "Excitation",
      note: `Above 1, the recent motion and the beacons are enough to determine the position.${MOTION_NEEDED[run.driver]}`,
      plots: [
        {
          title: "Excitation",
          log: true,
          limit: { value: 1, label: "just enough" },
          curves: [
            curve("excitation", "pe_level", COLOURS.blue),
            curve("enough", "pe_ok", COLOURS.muted, { style: "value" }),
          ],
        },
      ],
    },
    {
      heading: lines["scale.odometry"] ? "Estimated biases and scales" : "Estimated biases",
      note:
        (hasImu ? "The IMU's biases are in the body frame. " : "") +
        "A bias that the motion does not reveal stays near zero, and one that is not estimated is left out." +
        (lines["scale.odometry"] ? " A scale is what the sensor reads, divided by the truth." : "") +
        " The estimate is already corrected for all of these.",
      plots: [
        ...biases.map(({ name, ...plot }) => ({
          ...plot,
          curves: vector(name, [..."xyz"].filter((axis) => isUsed(`${name}.${axis}`))),
        })),
        {
          title: "Range bias (m)",
          least: 0.02,
          curves: isUsed("range_bias") ? [curve("range_bias", "common to all beacons", COLOURS.ink)] : [],
        },
        {
          title: "Scale",
          least: 0.01,
          curves: [
            curve("scale.odometry", "odometry", AXIS_COLOURS.x),
            curve("scale.ranges", "ranges", AXIS_COLOURS.y),
          ],
        },
      ],
    },
  ];

  // What a run lacks is left out.
  for (const panel of panels) {
    for (const plot of panel.plots) plot.curves = plot.curves.filter(({ line }) => line);
    panel.plots = panel.plots.filter(({ curves }) => curves.length);
  }
  return panels.filter(({ plots }) => plots.length);
}
