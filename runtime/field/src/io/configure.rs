//! Checks a project's drivers and points, with the help of their plugins, and works out what becomes
//! of those that run. That has no effect on them.

use std::collections::HashSet;
use std::sync::Arc;

use bumpless_model::project::{DriverSpec, OnLoss, PointDirection, PointSpec};
use bumpless_model::st::{Name, ValueText};
use bumpless_model::{Diagnostic, Elementary, Generic};
use bumpless_plugin::driver::{self, About, DriverConfig, Problem};

use super::channel::Channel;
use super::conversion::{Conversion, width};
use super::drivers::{Driver, Drivers, Recipe, Running};
use super::point::{Point, Table};
use crate::field::Constant;
use crate::{Plugins, codes};

/// The one setting that the host reads itself, for every driver.
const ON_LOSS: &str = "on_loss";
/// Before a simulated point's name, it names the twin.
const TWIN_PREFIX: &str = "sim:";

pub struct Plan {
    pub table: Arc<Table>,
    /// Each with the channels that it is to have. Some may be running already.
    pub(super) drivers: Vec<(Arc<Driver>, Vec<Channel>)>,
}

struct Configuration<'a> {
    drivers: &'a Drivers,
    running: Running,
    plugins: &'a Plugins,
    constant: Constant<'a>,
    points: Vec<Arc<Point>>,
    errors: Vec<Diagnostic>,
}

fn raw_type(spec: &PointSpec) -> Elementary {
    spec.options.raw.unwrap_or(spec.data_type)
}

fn config<'a>(spec: &DriverSpec, points: impl Iterator<Item = &'a PointSpec>) -> DriverConfig {
    let settings = spec.settings.iter().filter(|(key, _)| *key != ON_LOSS);
    let point = |own: &PointSpec| driver::Point {
        name: own.name.text.clone(),
        address: own.address.text.clone(),
        type_name: raw_type(own).name().into(),
        bits: width(raw_type(own)),
        is_output: own.direction != PointDirection::Input,
    };
    DriverConfig {
        settings: settings.map(|(key, (value, _))| (key.clone(), value.clone())).collect(),
        points: points.map(point).collect(),
    }
}

/// What a driver's plugin is told.
pub fn driver_config(spec: &DriverSpec) -> DriverConfig {
    config(spec, spec.points.iter().filter(|own| !own.options.simulated))
}

fn locate(spec: &DriverSpec, Problem { about, message, help }: Problem) -> Diagnostic {
    let of_driver = |span| (codes::BAD_SETTING, span, format!("driver {}", spec.name));
    let mut settings = spec.settings.iter().filter(|(key, _)| *key != ON_LOSS);
    let place = match about {
        About::Driver => None,
        About::Setting(at) => settings.nth(at).map(|(_, (_, span))| of_driver(span)),
        About::Point(at) => (spec.points.get(at))
            .map(|point| (codes::BAD_POINT, &point.address.span, format!("point {}", point.name))),
    };
    let (code, span, subject) = place.unwrap_or_else(|| of_driver(&spec.name.span));
    Diagnostic::error(code, span, format!("{subject}: {message}")).help(help)
}

impl Plan {
    pub fn new(
        drivers: &Drivers,
        plugins: &Plugins,
        specs: &[DriverSpec],
        constant: Constant<'_>,
    ) -> Result<Self, Vec<Diagnostic>> {
        let (points, errors) = Default::default();
        let mut own = Configuration {
            drivers,
            running: drivers.running(),
            plugins,
            constant,
            points,
            errors,
        };
        own.refuse_duplicates("driver", specs.iter().map(|spec| &spec.name));
        own.refuse_duplicates("point", specs.iter().flat_map(|spec| &spec.points).map(|p| &p.name));
        let planned = specs.iter().filter_map(|spec| {
            let channels = own.channels(spec);
            Some((own.driver(spec)?, channels))
        });
        let drivers = planned.collect();
        let table = Table::new(own.points);
        let table = if table.is_like(&own.running.0) { own.running.0 } else { Arc::new(table) };
        if own.errors.is_empty() { Ok(Self { table, drivers }) } else { Err(own.errors) }
    }
}

impl Configuration<'_> {
    fn refuse_duplicates<'n>(&mut self, kind: &str, names: impl Iterator<Item = &'n Name>) {
        let mut seen = HashSet::new();
        for name in names.filter(|name| !seen.insert(name.text.to_ascii_lowercase())) {
            let message = format!("there are two {kind}s named {name}");
            let error = Diagnostic::error(codes::DUPLICATE_NAME, &name.span, message);
            self.errors
                .push(error.help("rename one; names span the device and ignore letter case"));
        }
    }

    /// The one that runs, if its plugin would be told nothing new.
    fn driver(&mut self, spec: &DriverSpec) -> Option<Arc<Driver>> {
        let Some((member, index)) = self.plugins.driver(&spec.driver.text) else {
            let known = self.plugins.driver_names().join(", ");
            let message = format!("no plugin offers the driver {:?}", spec.driver.text);
            let error = Diagnostic::error(codes::UNKNOWN_DRIVER, &spec.driver.span, message);
            self.errors.push(
                error.help(format!("name its plugin under `plugins`, or use one of: {known}")),
            );
            return None;
        };
        let exchanged = driver_config(spec);
        let is_idle = exchanged.points.is_empty() && !spec.points.is_empty();
        let recipe = Recipe {
            name: spec.name.text.clone(),
            member: member.clone(),
            index,
            config: exchanged,
            is_idle,
        };
        let kept = self.running.1.iter().find(|own| own.recipe.is_like(&recipe)).cloned();
        let mut create = |config: &DriverConfig| {
            let located = |all: Vec<Problem>| {
                self.errors.extend(all.into_iter().map(|own| locate(spec, own)))
            };
            member.create_driver(index, config).map_err(located).ok()
        };
        // A simulated point is checked too, since one day it will not be.
        if recipe.config.points.len() < spec.points.len() {
            create(&config(spec, spec.points.iter()))?;
        }
        kept.or_else(|| {
            let created = if is_idle { None } else { Some(create(&recipe.config)?) };
            Some(Arc::new(self.drivers.make(recipe, created)))
        })
    }

    fn channels(&mut self, spec: &DriverSpec) -> Vec<Channel> {
        let on_loss = spec.settings.get(ON_LOSS);
        let zero_when_bad = on_loss.is_some_and(|(value, _)| value.eq_ignore_ascii_case("zero"));
        if let Some((value, span)) = on_loss
            && !zero_when_bad
            && !value.eq_ignore_ascii_case("hold")
        {
            let message = format!("driver {}: {value:?} is no valid {ON_LOSS}", spec.name);
            let help = "write hold to keep the last good inputs, or zero to clear them";
            self.errors.push(Diagnostic::error(codes::BAD_SETTING, span, message).help(help));
        }
        let channels =
            spec.points.iter().enumerate().map(|(at, own)| self.channel(at, own, zero_when_bad));
        let mut channels: Vec<_> = channels.collect();
        channels.sort_by_key(|own| own.twin.is_some());
        channels
    }

    fn channel(&mut self, position: usize, spec: &PointSpec, zero_when_bad: bool) -> Channel {
        let PointSpec { name, data_type, options, .. } = spec;
        let conversion =
            Conversion { raw: raw_type(spec), shown: *data_type, scale: options.scale };
        let mut refuse = |span, reason: String, help: &str| {
            self.errors.push(
                Diagnostic::error(codes::BAD_POINT, span, format!("point {name}: {reason}"))
                    .help(help),
            );
        };
        let types = [conversion.raw, conversion.shown];
        if let Some(other) = types.iter().find(|own| !own.is(Generic::Bit) && !own.is(Generic::Num))
        {
            refuse(
                &name.span,
                format!("a point cannot be a {other}"),
                "use BOOL, a bit string, an integer or a real",
            );
        } else if options.scale.is_some() && types.contains(&Elementary::Bool) {
            refuse(&name.span, "a BOOL cannot be scaled".into(), "remove `scale`");
        }
        if name.text.contains(',') || name.text.to_ascii_lowercase().starts_with(TWIN_PREFIX) {
            refuse(
                &name.span,
                format!("a name has no comma, and does not start with {TWIN_PREFIX}"),
                "rename it",
            );
        }
        let (is_output, fallback) = match (&spec.direction, &options.on_loss) {
            (PointDirection::Output { safe: None }, _) => (true, Some(0)),
            (PointDirection::Output { safe: Some(text) }, _) => {
                let safe = self.value(text, *data_type);
                if safe.is_some_and(|safe| !conversion.output(safe).is_some_and(|(_, fits)| fits)) {
                    let message = format!(
                        "point {name}: the device cannot be given the safe value {}",
                        text.text
                    );
                    let error = Diagnostic::error(codes::BAD_POINT, &text.span, message);
                    self.errors.push(
                        error.help("choose one within the scale and the range of the raw type"),
                    );
                }
                (true, safe)
            }
            (_, Some(OnLoss::Substitute(text))) => (false, self.value(text, *data_type)),
            (_, Some(OnLoss::Hold)) => (false, None),
            (_, None) => (false, zero_when_bad.then_some(0)),
        };
        Channel {
            point: self.point(&name.text, *data_type, is_output),
            twin: options
                .simulated
                .then(|| self.point(&format!("{TWIN_PREFIX}{name}"), *data_type, !is_output)),
            position,
            address: spec.address.text.clone(),
            conversion,
            fallback,
            max_age: options.max_age.map(i64::unsigned_abs),
            is_abandoned: false,
            state: Default::default(),
        }
    }

    fn value(&mut self, text: &ValueText, data_type: Elementary) -> Option<u64> {
        let value =
            (self.constant)(text, &data_type.into()).map_err(|error| self.errors.push(error));
        value.ok().map(|own| own.as_ref().bits())
    }

    fn point(&mut self, name: &str, data_type: Elementary, is_output: bool) -> Arc<Point> {
        let running = self.running.0.find(name.as_bytes());
        let kept = running.filter(|own| (own.data_type, own.is_output) == (data_type, is_output));
        let new = || Arc::new(Point::new(name, data_type, is_output, self.drivers.image.now()));
        let point = kept.cloned().unwrap_or_else(new);
        self.points.push(point.clone());
        point
    }
}
