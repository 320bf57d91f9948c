//! Checks a project's drivers and points, with the help of their plugins.

use std::collections::HashSet;

use bumpless_model::project::{DriverSpec, PointDirection};
use bumpless_model::st::Name;
use bumpless_model::{Diagnostic, Generic};
use bumpless_plugin::driver::{self, About, DriverConfig, Problem};

use super::image::{Cell, Point};
use crate::field::Constant;
use crate::plugins::DriverInstance;
use crate::{Plugins, codes};

/// The one setting that the host reads itself, for every driver.
const ON_LOSS: &str = "on_loss";

pub struct Configuration<'a> {
    pub plugins: &'a Plugins,
    pub constant: Constant<'a>,
    pub points: Vec<Point>,
    pub errors: Vec<Diagnostic>,
}

impl Configuration<'_> {
    pub fn refuse_duplicates<'n>(&mut self, kind: &str, names: impl Iterator<Item = &'n Name>) {
        let mut seen = HashSet::new();
        for name in names.filter(|name| !seen.insert(name.text.to_ascii_lowercase())) {
            let message = format!("there are two {kind}s named {name}");
            let error = Diagnostic::error(codes::DUPLICATE_NAME, &name.span, message);
            self.errors
                .push(error.help("rename one; names span the device and ignore letter case"));
        }
    }

    /// Adds the driver's points, whether or not it is sound.
    pub fn add(&mut self, index: usize, spec: &DriverSpec) -> Option<DriverInstance> {
        let first = self.points.len();
        self.add_points(index, spec);
        let Some(calls) = self.plugins.driver(&spec.driver.text) else {
            let known = self.plugins.driver_names().join(", ");
            let message = format!("no plugin offers the driver {:?}", spec.driver.text);
            let error = Diagnostic::error(codes::UNKNOWN_DRIVER, &spec.driver.span, message);
            self.errors.push(
                error.help(format!("load its plugin with --plugins, or use one of: {known}")),
            );
            return None;
        };
        let settings: Vec<_> = spec.settings.iter().filter(|(key, _)| *key != ON_LOSS).collect();
        let points =
            spec.points.iter().zip(&self.points[first..]).map(|(spec, point)| driver::Point {
                name: point.name.clone(),
                address: spec.address.text.clone(),
                bits: point.bits(),
                is_output: point.safe.is_some(),
            });
        let config = DriverConfig {
            settings: settings
                .iter()
                .map(|&(key, (value, _))| (key.clone(), value.clone()))
                .collect(),
            points: points.collect(),
        };
        let locate = |Problem { about, message, help }| {
            let of_driver = |span| (codes::BAD_SETTING, span, format!("driver {}", spec.name));
            let place = match about {
                About::Driver => None,
                About::Setting(at) => settings.get(at).map(|(_, (_, span))| of_driver(span)),
                About::Point(at) => (spec.points.get(at)).map(|point| {
                    (codes::BAD_POINT, &point.address.span, format!("point {}", point.name))
                }),
            };
            let (code, span, subject) = place.unwrap_or_else(|| of_driver(&spec.name.span));
            Diagnostic::error(code, span, format!("{subject}: {message}")).help(help)
        };
        calls.create(&config).map_err(|all| self.errors.extend(all.into_iter().map(locate))).ok()
    }

    fn add_points(&mut self, driver: usize, spec: &DriverSpec) {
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
        for point in &spec.points {
            let (name, data_type) = (point.name.text.clone(), point.data_type);
            if !data_type.is(Generic::Bit) {
                let message = format!("point {name}: a point cannot be a {data_type}");
                let error = Diagnostic::error(codes::BAD_POINT, &point.name.span, message);
                self.errors.push(error.help("use BOOL, BYTE, WORD, DWORD or LWORD"));
            }
            let safe = match &point.direction {
                PointDirection::Input => None,
                PointDirection::Output { safe: None } => Some(0),
                PointDirection::Output { safe: Some(text) } => {
                    let value = (self.constant)(text, &data_type.into());
                    Some(
                        value
                            .map_err(|error| self.errors.push(error))
                            .map_or(0, |own| own.as_ref().bits()),
                    )
                }
            };
            self.points.push(Point {
                name,
                data_type,
                driver,
                safe,
                zero_when_bad,
                cell: Cell::default(),
            });
        }
    }
}
