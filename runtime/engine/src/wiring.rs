//! Fills in a program's edges and links, and what a switch of mode needs.

use bumpless_compiler::code::STATICS_LINK;
use bumpless_compiler::ir::FunctionId;
use bumpless_linker::{Destination, LinkedBlock};
use bumpless_model::project::Settings;
use bumpless_native::Entry;

use crate::program::{Edge, ModeTable, RelativeDeadline, Route};
use crate::transfer::{Declared, Moves};
use crate::{Changes, Program};

/// The smallest queue that a container gets unless it declares one.
const DEFAULT_QUEUE: u32 = 256;

impl Program {
    /// `None` if an entry or an outlet has no native code.
    pub(crate) fn wire(&mut self) -> Option<()> {
        let blueprint = self.blueprint().clone();
        for (index, code) in (0..).zip(&blueprint.types) {
            let outlets =
                code.outlets.iter().map(|outlet| self.native_entry(index, outlet.function));
            self.outlets.push(outlets.collect::<Option<_>>()?);
        }
        for block in 0..blueprint.blocks.len() as u32 {
            for entry in 0..blueprint.code(block).entries.len() as u32 {
                self.add_edge(Destination { block, entry }, None)?;
            }
        }
        let triggers = self.edges.len();
        let mut links = std::mem::take(&mut self.links);
        for (index, block) in (0..).zip(&blueprint.blocks) {
            self.wire_block(index, block, &mut links[self.link_range(index)])?;
        }
        self.links = links;
        self.optional = (0..blueprint.blocks.len() as u32)
            .filter(|block| blueprint.modes.iter().any(|own| own.absent[*block as usize]))
            .collect();
        for (mode, wiring) in blueprint.modes.iter().enumerate() {
            let mut table = ModeTable::default();
            for (index, block) in &wiring.rewired {
                let mut links = vec![0; self.link_range(*index).len()];
                self.wire_block(*index, block, &mut links)?;
                table.links.push((*index, links));
            }
            table.initialisers.extend(
                blueprint
                    .initialisers(mode)
                    .filter(|(_, to)| self.optional.binary_search(&to.block).is_ok()),
            );
            self.modes.push(table);
        }
        self.plan_twins();
        self.edges.shrink_to_fit();
        self.routes.shrink_to_fit();

        let settings = &blueprint.settings;
        self.has_urgency = settings.timing.is_some()
            || (0..blueprint.modes.len().max(1))
                .any(|mode| blueprint.fault_handler_in(mode).is_some())
            || self.routes.iter().any(|route| route.reconfiguration || route.start.is_some());
        // Room for every connection to fire twice before any receiver has run.
        let connections = (self.edges.len() - triggers) as u32;
        let sized = connections.saturating_mul(2).max(DEFAULT_QUEUE);
        self.queue_limit = settings.queue.unwrap_or(sized).clamp(1, Settings::MAX_QUEUE);
        Some(())
    }

    fn wire_block(&mut self, index: u32, block: &LinkedBlock, links: &mut [u32]) -> Option<()> {
        let (code, this) = (self.code(index).clone(), self.places[index as usize].this);
        links[STATICS_LINK as usize] = self.statics[block.code as usize];
        for (feed, source) in code.feeds.iter().zip(&block.sources) {
            links[feed.link as usize] =
                source.map_or(0, |at| self.places[at.block as usize].this + at.offset);
        }
        for (number, (outlet, linked)) in code.outlets.iter().zip(&block.outlets).enumerate() {
            let pin = code.signature.event_outputs.get(number).and_then(|event| event.deadline);
            let variable =
                pin.map(|pin| RelativeDeadline::Variable(this + code.variables[pin].offset));
            let deadline = linked.deadline.map(RelativeDeadline::Fixed).or(variable);
            links[outlet.link as usize] = self.edges.len() as u32;
            links[outlet.link as usize + 1] = linked.destinations.len() as u32;
            self.plans.add(self.edges.len() as u32, linked);
            for destination in &linked.destinations {
                self.add_edge(*destination, deadline.map(|deadline| (index, deadline)))?;
            }
        }
        Some(())
    }

    fn add_edge(&mut self, to: Destination, start: Option<(u32, RelativeDeadline)>) -> Option<()> {
        let (code, place) = (self.code(to.block), self.places[to.block as usize]);
        let entry = self.native_entry(place.code, *code.entries.get(to.entry as usize)?)?;
        let input = code.signature.event_inputs.get(to.entry as usize);
        let reconfiguration = input.is_some_and(|input| input.reconfiguration);
        self.edges.push(Edge { entry, this: place.this, links: place.links });
        self.routes.push(Route { to, reconfiguration, start });
        Some(())
    }

    /// `Some(None)` for the evaluator.
    fn native_entry(&self, code: u32, function: FunctionId) -> Option<Option<Entry>> {
        self.natives[code as usize].as_ref().map_or(Some(None), |own| own.entry(function).map(Some))
    }

    fn plan_twins(&mut self) {
        let blueprint = self.blueprint().clone();
        let mut twins = Vec::new();
        for &to in &self.optional {
            for from in
                self.namesakes(&blueprint.blocks[to as usize].path).filter(|from| *from != to)
            {
                let declared =
                    Declared { mapping: None, container: &blueprint.name, new: self.side(0, to) };
                let mut moves = Moves::default();
                moves.add(self.side(0, from), &declared, &mut Changes::default());
                twins.push((from, to, moves));
            }
        }
        self.twins = twins;
    }
}
