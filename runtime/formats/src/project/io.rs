//! The drivers and points of `project.ron`.

use bumpless_model::project::{DriverSpec, OnLoss, PointDirection, PointOptions, PointSpec, Scale};
use bumpless_model::st::Name;
use bumpless_model::{Elementary, Generic};
use rustc_hash::FxHashSet;

use super::Loader;
use super::node::Node;
use crate::codes;

impl Loader<'_> {
    pub fn drivers(&mut self, node: Option<Node<'_>>) -> Vec<DriverSpec> {
        let entries = self.entries(node).into_iter();
        let drivers: Vec<_> = entries.filter_map(|(name, node)| self.driver(name, node)).collect();
        let mut seen = FxHashSet::default();
        for PointSpec { name, .. } in drivers.iter().flat_map(|driver| &driver.points) {
            if !seen.insert(&name.text) {
                let message = format!("the device has two points named {name}");
                self.report(
                    codes::DUPLICATE_KEY,
                    &name.span,
                    message,
                    "rename one: blocks find a point by its name",
                );
            }
        }
        drivers
    }

    fn driver(&mut self, name: Name, node: Node<'_>) -> Option<DriverSpec> {
        let fields = self.fields(node, &["driver", "settings", "simulated", "inputs", "outputs"]);
        let driver =
            self.required(node, &fields, "driver", "\"modbus-tcp\"").and_then(|own| self.name(own));
        let settings = self.entries(fields.get("settings")).into_iter();
        let settings = settings
            .filter_map(|(key, own)| Some((key.text, (self.scalar(own)?, own.span()))))
            .collect();
        let simulated = fields.get("simulated").and_then(|own| self.flag(own)).unwrap_or(false);
        let mut points = Vec::new();
        for (key, is_output) in [("inputs", false), ("outputs", true)] {
            let entries = self.entries(fields.get(key)).into_iter();
            points.extend(
                entries.filter_map(|(name, own)| self.point(name, own, is_output, simulated)),
            );
        }
        Some(DriverSpec { name, driver: driver?, settings, points })
    }

    fn point(
        &mut self,
        name: Name,
        node: Node<'_>,
        is_output: bool,
        simulated: bool,
    ) -> Option<PointSpec> {
        let own: &[&str] = if is_output { &["safe"] } else { &["on_loss", "max_age"] };
        let fields =
            self.fields(node, &[&["type", "address", "raw", "scale", "simulated"], own].concat());
        let data_type =
            self.required(node, &fields, "type", "\"WORD\"").and_then(|own| self.point_type(own));
        let address = self.required(node, &fields, "address", "\"h0\"");
        let address = address.and_then(|own| Some(Name::new(self.scalar(own)?, own.span())));
        let safe = fields.get("safe").and_then(|own| self.value(own));
        let direction =
            if is_output { PointDirection::Output { safe } } else { PointDirection::Input };
        let on_loss = fields.get("on_loss").and_then(|own| self.value(own));
        let options = PointOptions {
            raw: fields.get("raw").and_then(|own| self.point_type(own)),
            scale: fields.get("scale").and_then(|own| self.scale(own)),
            on_loss: on_loss.map(|own| {
                if own.text.trim().eq_ignore_ascii_case("hold") {
                    OnLoss::Hold
                } else {
                    OnLoss::Substitute(own)
                }
            }),
            max_age: fields.get("max_age").and_then(|own| self.duration(own)),
            simulated: fields.get("simulated").and_then(|own| self.flag(own)).unwrap_or(simulated),
        };
        Some(PointSpec { name, address: address?, data_type: data_type?, direction, options })
    }

    fn point_type(&mut self, node: Node<'_>) -> Option<Elementary> {
        let found = Elementary::from_name(&self.name(node)?.text)
            .filter(|own| own.is(Generic::Bit) || own.is(Generic::Num));
        found.or_else(|| {
            self.refuse(
                node,
                "BOOL, a bit string, an integer or a real",
                "convert the value in a block",
            )
        })
    }

    fn scale(&mut self, node: Node<'_>) -> Option<Scale> {
        let fields = self.fields(node, &["raw", "value"]);
        let [raw, value] = ["raw", "value"].map(|key| {
            let own = self.required(node, &fields, key, "(0, 100)")?;
            let ends = own.elements('(').or_else(|| own.elements('[')).unwrap_or_default();
            let number = |end: &Node<'_>| end.text().replace('_', "").parse::<f64>().ok();
            match ends.iter().map(number).collect::<Vec<_>>()[..] {
                [Some(one), Some(other)] if (other - one).is_normal() => Some([one, other]),
                _ => self.refuse(
                    own,
                    "two different numbers",
                    "write the ends of the range, as in (0, 27648)",
                ),
            }
        });
        Some(Scale { raw: raw?, value: value? })
    }
}
