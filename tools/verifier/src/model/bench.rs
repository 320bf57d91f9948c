//! Containers of the real engine, and the single steps that can be taken with them.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use bumpless_engine::{Cause, Container, Incident, Outcome, Program, Rules, Step, Swap, Tier};
use bumpless_linker::Destination;
use bumpless_model::command::{Operation, RunState};
use bumpless_model::{Diagnostic, Nanos, ValueRef};
use bumpless_proof::{Order, System};

use super::agent::{AgentRun, mode_after};
use super::stand_in::Supplies;
use crate::influence::conduct::is_timer;
use crate::influence::network::{Cell, Entry, Id, Outlet};
use crate::language::formula::{Label, mark};
use crate::search::Halt;
use crate::subject::Subject;

/// A container's program, and its memory before the start.
pub struct Prototype {
    pub program: Arc<Program>,
    pub image: Vec<u8>,
    mode: usize,
}

pub struct Bench<'a> {
    pub subject: &'a Subject,
    /// By container of the system. Those that are not in use are empty.
    pub containers: Vec<Container>,
    pub used: Vec<usize>,
    pub now: Nanos,
    /// `None` if no switch of mode matters.
    pub agent: Option<AgentRun<'a>>,
    /// Marks for what has gone wrong since this was last cleared, and the first such incident.
    pub troubles: Label,
    pub incident: Option<(usize, Incident)>,
    /// By container: its faults and lost events so far.
    counts: Vec<u64>,
    supplies: Supplies,
}

pub fn unprepared(error: Diagnostic) -> Halt {
    Halt::Undecided(error.message)
}

pub fn prepare(preparation: bumpless_engine::Preparation<'_>) -> Result<Swap, Halt> {
    let first = |errors: Vec<Diagnostic>| errors.into_iter().next().map(|own| own.message);
    Swap::prepare_for(Tier::General, preparation)
        .map_err(|own| Halt::Undecided(first(own).unwrap_or_default()))
}

/// The steps that a commit takes in a container. Those whose block is gone lapse.
pub fn steps(orders: &[(String, Order)], program: &Program, mode: usize) -> Vec<Step> {
    let block = |path: &String| program.block(mode, path);
    let step = |order: &Order| {
        Some(match order {
            Order::Operate(operation, None) => Step::Operate(*operation, None),
            Order::Operate(operation, Some(path)) => Step::Operate(*operation, Some(block(path)?)),
            Order::Write { block: path, offset, bytes } => {
                let instance = program.instance(block(path)?);
                let address = instance.start + *offset as usize;
                (address + bytes.len() <= instance.end)
                    .then(|| Step::Write { address: address as u32, bytes: bytes.clone() })?
            }
            Order::Warm(path) => Step::Warm(block(path)?),
            Order::TriggerInput(path, entry) => {
                let block = block(path)
                    .filter(|own| (*entry as usize) < program.code(*own).entries.len())?;
                Step::TriggerInput(Destination { block, entry: *entry })
            }
            Order::TriggerOutput(path, outlet) => {
                Step::TriggerOutput { block: block(path)?, outlet: *outlet }
            }
        })
    };
    let own = orders.iter().filter(|(container, _)| *container == program.blueprint().name);
    // A container that stays stopped can be started at any time, with no further transaction.
    own.filter_map(|(_, order)| step(order))
        .chain([Step::Operate(Operation::Start, None)])
        .collect()
}

impl Prototype {
    pub fn of(system: &System, container: usize) -> Result<Self, Halt> {
        let blueprint = &system.containers[container];
        let agent = system.agent.as_ref().filter(|_| !blueprint.modes.is_empty());
        let mode = agent.map_or(0, |own| mode_after(own, None));
        let (mut own, supplies) = (Container::default(), Supplies::default());
        let rules = Rules { modes: (0, mode), ..Rules::default() };
        let mut swap = prepare(supplies.preparation(own.program(), blueprint, rules))?;
        match own.commit(&mut swap, &mut Vec::new(), &[]) {
            true => Ok(Self { program: own.program().clone(), image: own.memory().to_vec(), mode }),
            false => Err(Halt::Undecided(format!("{} cannot be loaded", blueprint.name))),
        }
    }
}

impl<'a> Bench<'a> {
    pub fn new(subject: &'a Subject, used: &[usize], has_agent: bool) -> Result<Self, Halt> {
        let supplies = Supplies::default();
        let mut containers: Vec<_> =
            subject.system.containers.iter().map(|_| Container::default()).collect();
        for &container in used {
            let Prototype { program, image, mode } = subject.prototype(container)?;
            let rules = Rules { modes: (0, *mode), ..Rules::default() };
            let own =
                Container::replica(&supplies.preparation(program, program.blueprint(), rules));
            containers[container] = own.map_err(unprepared)?;
            containers[container].memory_mut().copy_from_slice(image);
        }
        Ok(Self {
            agent: subject
                .system
                .agent
                .as_ref()
                .filter(|_| has_agent)
                .map(|own| AgentRun::new(subject, own)),
            counts: vec![0; containers.len()],
            used: used.to_vec(),
            now: 0,
            troubles: 0,
            incident: None,
            subject,
            containers,
            supplies,
        })
    }

    /// Starts one container from its initial values.
    pub fn start_container(
        &mut self,
        container: usize,
        orders: &[(String, Order)],
        mode: usize,
    ) -> Result<(), Halt> {
        let (Prototype { program, image, mode: first }, own) =
            (self.subject.prototype(container)?, &mut self.containers[container]);
        own.memory_mut().copy_from_slice(image);
        own.rewind(self.now, RunState::Idle, *first);
        own.switch_mode(mode);
        steps(orders, program, own.mode()).iter().for_each(|step| own.take_step(step));
        self.collect(container);
        Ok(())
    }

    pub fn start(&mut self, orders: &[(String, Order)], clock: Nanos) -> Result<(), Halt> {
        (self.now, self.troubles, self.incident) = (clock, 0, None);
        self.agent.iter_mut().for_each(AgentRun::restart);
        for container in self.used.clone() {
            self.start_container(container, orders, self.subject.prototype(container)?.mode)?;
        }
        Ok(())
    }

    pub fn container_of(&self, block: Id) -> &Container {
        &self.containers[self.subject.network[block].container]
    }

    pub fn instance(&self, block: Id) -> &[u8] {
        let own = self.container_of(block);
        &own.memory()[own.program().instance(self.subject.network[block].index)]
    }

    pub fn instance_mut(&mut self, block: Id) -> &mut [u8] {
        let node = &self.subject.network[block];
        let own = &mut self.containers[node.container];
        let range = own.program().instance(node.index);
        &mut own.memory_mut()[range]
    }

    pub fn value(&self, cell: Cell) -> Option<ValueRef<'_>> {
        let (slot, offset) = self.subject.network.slot(cell)?;
        let bytes = &self.instance(cell.0)[offset as usize..][..slot.data_type.size()];
        Some(ValueRef { data_type: &slot.data_type, bytes })
    }

    /// `bytes` are a value of the cell's type.
    pub fn write(&mut self, cell: Cell, bytes: &[u8]) {
        if let Some((_, offset)) = self.subject.network.slot(cell) {
            self.instance_mut(cell.0)[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        }
    }

    pub fn is_present(&self, block: Id) -> bool {
        self.subject
            .blueprint(block)
            .is_present(self.container_of(block).mode(), self.subject.network[block].index)
    }

    pub fn is_running(&self, block: Id) -> bool {
        self.container_of(block).block_state(self.subject.network[block].index) == RunState::Running
    }

    /// Of the blocks that share a path, the one of the present mode.
    pub fn present(&self, twins: &[Id]) -> Option<Id> {
        twins.iter().copied().find(|own| self.is_present(*own)).or(twins.first().copied())
    }

    /// The cell of one of a timer's own variables.
    pub fn timer_cell(&self, block: Id, name: &str) -> Option<Cell> {
        let code = Some(&self.subject.network[block].code).filter(|own| is_timer(own))?;
        Some(self.subject.network.variable(block, code.variable(name)?))
    }

    /// `None` unless it is a timer that is armed.
    pub fn due(&self, block: Id) -> Option<Nanos> {
        let read = |name| Some(self.value(self.timer_cell(block, name)?)?.bits());
        read("Armed").filter(|armed| *armed != 0).and(read("Due")).map(|own| own as Nanos)
    }

    pub fn set_due(&mut self, block: Id, due: Nanos) {
        self.timer_cell(block, "Due")
            .into_iter()
            .for_each(|own| self.write(own, &due.to_le_bytes()));
    }

    /// Notes what has gone wrong in a container, and tells the agent.
    #[inline]
    pub fn collect(&mut self, container: usize) {
        let counters = self.containers[container].counters();
        let count = counters.faults + counters.lost_events;
        if std::mem::replace(&mut self.counts[container], count) != count {
            while let Some(incident) = self.containers[container].take_incident() {
                self.note(container, incident);
            }
            self.take_up_faults();
        }
    }

    pub fn note(&mut self, container: usize, incident: Incident) {
        let trouble = match (incident.cause, incident.outcome) {
            (Cause::Overflow, _) => mark::OVERFLOW,
            (_, Outcome::Counted) => return,
            (_, Outcome::Raised | Outcome::LeftToAgent) => mark::HANDLED,
            _ => mark::FAULT,
        };
        self.troubles |= 1 << trouble;
        self.incident.get_or_insert((container, incident));
    }

    pub fn describe_trouble(&self) -> Option<String> {
        let (container, incident) = self.incident?;
        Some(incident.describe(self.containers[container].program()))
    }

    #[inline]
    pub fn fire(&mut self, (block, entry): Entry) {
        let node = &self.subject.network[block];
        self.containers[node.container]
            .take_step(&Step::TriggerInput(Destination { block: node.index, entry }));
        self.collect(node.container);
    }

    pub fn expire(&mut self, block: Id) {
        let node = &self.subject.network[block];
        self.containers[node.container].expire(node.index);
        self.collect(node.container);
    }

    /// Unless something else is chosen, a service succeeds.
    pub fn presume_success(&mut self, block: Id) {
        let network = &self.subject.network;
        if let Some(pins) = network[block].summary.conduct.as_ref().and_then(|own| own.standard) {
            self.write(network.variable(block, pins.qo), &[1]);
        }
    }

    /// Has the service that is called next emit this too.
    pub fn instruct(&self, outlet: usize) {
        self.supplies.desk.0.lock().push(outlet);
    }

    pub fn emit(&mut self, (block, outlet): Outlet) {
        let node = &self.subject.network[block];
        self.instruct(outlet);
        self.containers[node.container].wake(node.index);
        self.supplies.desk.0.lock().clear();
        self.collect(node.container);
    }

    /// The event that runs next in a container.
    #[inline]
    pub fn next_in(&self, container: usize) -> Option<Entry> {
        let to = self.containers[container].next_event()?;
        Some((self.subject.network.id(container, to.block), to.entry))
    }

    /// Runs one event.
    #[inline]
    pub fn dispatch(&mut self, container: usize) {
        self.containers[container].run(1, &AtomicBool::new(false));
        self.collect(container);
    }

    /// Only between chains, and no further than the next timer.
    pub fn pass(&mut self, time: Nanos) {
        self.now = self.now.saturating_add(time);
        for container in &self.used {
            let own = &mut self.containers[*container];
            own.rewind(self.now, own.state(), own.mode());
        }
        self.agent.iter_mut().for_each(|own| own.pass(time));
        self.cover_faults();
    }
}
