//! Sampling, publishing and emitting, as [`crate::code`] describes them.

use bumpless_model::Elementary;
use bumpless_model::block::Body;
use bumpless_model::st::Direction;

use super::build::{self, binary, compare_with, number};
use super::convert::Cast;
use super::instance::Instance;
use super::operand::{Operand, Owner, Place};
use super::{Lowered, Lowering, Reported};
use crate::code::{Feed, STATICS_LINK};
use crate::ir::{BinaryOp, Comparison, Expr, Link, Scalar, Stmt};
use crate::problem;
use crate::signature::{FeedSpec, Specialization};

pub(super) struct Wiring {
    /// For each pin.
    feeds: Vec<Vec<(FeedSpec, Link)>>,
    pub outlets: Vec<Link>,
    pub counters: std::ops::Range<u32>,
    pub link_count: u32,
}

impl Wiring {
    pub fn feeds(&self) -> Vec<Feed> {
        let feed = |(spec, link): &(FeedSpec, Link)| Feed {
            pin: spec.pin,
            path: spec.path.clone(),
            link: *link,
        };
        self.feeds.iter().flatten().map(feed).collect()
    }
}

impl Lowering<'_> {
    /// Numbers the links, and ends the image with the counters.
    pub(super) fn wire(
        &mut self,
        instance: &Instance,
        specialization: &Specialization,
    ) -> Lowered<Wiring> {
        let signature = &instance.signature;
        let is_composite =
            matches!(instance.block.body, Body::Composite(_) | Body::SubApplication(_));
        let mut link_count = STATICS_LINK + 1;
        let mut take = |count| {
            link_count += count;
            link_count - count
        };
        let events = signature.event_inputs.len() + signature.event_outputs.len();
        let outlets = (0..if is_composite { events } else { signature.event_outputs.len() })
            .map(|_| take(2))
            .collect();
        let mut specs = vec![Vec::new(); signature.pins.len()];
        for spec in &specialization.feeds {
            specs.get_mut(spec.pin).into_iter().for_each(|specs| specs.push(spec.clone()));
        }
        let mut feeds = Vec::new();
        for ((pin, slot), mut specs) in self.program.variables.iter_mut().enumerate().zip(specs) {
            let is_output = signature.pins[pin].direction == Direction::Output;
            slot.force_link = is_output.then(|| take(1));
            if specs.is_empty() && (is_composite || !is_output) {
                // That differs from the variable's type for an ARRAY[*] that nothing gave bounds.
                let given = specialization.pin_types.iter().find(|(own, _)| *own == pin);
                let source = given.map_or(&slot.data_type, |(_, given)| given).clone();
                specs.push(FeedSpec { pin, path: String::new(), source, negated: false });
            }
            feeds.push(specs.into_iter().map(|spec| (spec, take(1))).collect());
        }
        let start = self.reserve(&vec![0; 4 * events], 4)?;
        Ok(Wiring { feeds, outlets, counters: start..start + 4 * events as u32, link_count })
    }

    /// Adds 1 to the count of an event. The outputs follow the inputs.
    pub(super) fn count_event(&mut self, wiring: &Wiring, event: usize) {
        let offset = wiring.counters.start + 4 * event as u32;
        let before = Expr::Load(Scalar::U32, Expr::This.into(), offset);
        let value = binary(BinaryOp::Add, Scalar::U32, before, number(Scalar::U32, 1));
        self.push(Stmt::Store { scalar: Scalar::U32, address: Expr::This, offset, value });
    }

    /// A pin's variable. Moving data to and from connections does not count as assigning to it.
    fn pin_place(&self, pin: usize) -> Place {
        let slot = &self.program.variables[pin];
        Place {
            data_type: slot.data_type.clone(),
            base: Expr::This,
            offset: slot.offset,
            owner: Owner::Frame,
        }
    }

    /// Runs what `lower` emits if the feed is connected.
    fn if_fed(
        &mut self,
        (spec, link): &(FeedSpec, Link),
        lower: impl FnOnce(&mut Self, Place) -> Lowered<()>,
    ) -> Lowered<()> {
        let source = Place {
            data_type: spec.source.clone(),
            base: Expr::Link(*link),
            offset: 0,
            owner: Owner::Frame,
        };
        let (body, result) = self.scoped(|this| this.nested(|this| lower(this, source)));
        self.branch(
            compare_with(Comparison::NotEqual, Scalar::U64, Expr::Link(*link), 0),
            body,
            Vec::new(),
        );
        result.and_then(|()| self.spend(1))
    }

    /// Whether the source is the default for an `ARRAY[*]` pin, whose elements are of another kind.
    fn is_detached(&self, spec: &FeedSpec) -> bool {
        let own = &self.program.variables[spec.pin].data_type;
        spec.source == crate::default_type(bumpless_model::Generic::Derived)
            && spec.path.is_empty()
            && !crate::connectable(&spec.source, own)
    }

    pub(super) fn sample(&mut self, wiring: &Wiring, pin: usize) -> Lowered<()> {
        let variable = self.pin_place(pin);
        for feed @ (spec, _) in &wiring.feeds[pin] {
            if self.is_detached(spec) {
                continue;
            }
            let Some((offset, data_type)) = variable.data_type.follow(&spec.path) else {
                return self.fail(
                    problem::UNKNOWN_NAME,
                    format!("{} has no part {}", variable.data_type, spec.path),
                );
            };
            self.if_fed(feed, |this, source| {
                let mut value = source.read();
                if spec.negated {
                    value = Operand::boolean(build::not(this.cast(
                        value,
                        Elementary::Bool,
                        Cast::Connection,
                    )?));
                }
                this.store(&variable.part(offset, data_type), value, Cast::Connection)
            })?;
        }
        Ok(())
    }

    fn publish(&mut self, wiring: &Wiring, pin: usize) -> Lowered<()> {
        let (variable, slot) = (self.pin_place(pin), &self.program.variables[pin]);
        let Some(forced) = slot.force_link else {
            let feed = wiring.feeds[pin].first().filter(|(spec, _)| !self.is_detached(spec));
            return feed.into_iter().try_for_each(|feed| {
                self.if_fed(feed, |this, shared| {
                    this.store(&shared, variable.read(), Cast::Connection)
                })
            });
        };
        let buffer = Place { offset: slot.buffer.ok_or(Reported)?, ..variable.clone() };
        let (outward, stored) =
            self.nested(|this| this.store(&buffer, variable.read(), Cast::Connection));
        let (back, restored) =
            self.nested(|this| this.store(&variable, buffer.read(), Cast::Connection));
        self.branch(
            compare_with(Comparison::Equal, Scalar::U64, Expr::Link(forced), 0),
            outward,
            back,
        );
        stored.and(restored).and_then(|()| self.spend(1))
    }

    pub(super) fn emit(&mut self, instance: &Instance, outlet: usize) -> Lowered<()> {
        let Some(wiring) = instance.wiring.get() else { return Ok(()) };
        if let Some(output) = instance.signature.event_outputs.get(outlet) {
            self.count_event(wiring, instance.signature.event_inputs.len() + outlet);
            output.with.iter().try_for_each(|pin| self.publish(wiring, *pin))?;
        }
        self.push(Stmt::Emit(wiring.outlets[outlet]));
        self.spend(1)
    }
}
