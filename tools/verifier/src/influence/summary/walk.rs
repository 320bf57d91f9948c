//! Follows one entry's code along all its branches at once.
//!
//! Every function here gives `None` if the code does what it cannot follow.

use std::rc::Rc;

use bumpless_compiler::BlockCode;
use bumpless_compiler::code::STATICS_LINK;
use bumpless_compiler::ir::{BinaryOp, Comparison, Expr, FunctionId, Label, Scalar, Stmt};
use bumpless_compiler::routine::Routine;
use bumpless_model::st::Direction;

use super::{Against, Cells, EntrySummary, Meaning, cell_at};
use crate::influence::conduct::{Conduct, is_timer};
use crate::influence::effect::{Base, Effect, Point, Pointer, Value, join};

const MAX_STATEMENTS: usize = 300_000;

pub struct Walk<'a> {
    code: &'a BlockCode,
    conduct: Option<&'a Conduct>,
    connected: &'a [Option<bool>],
    is_lenient: bool,
    cells: Cells,
    point: Option<Point>,
    /// What `Break` and `Return` can leave, outermost first. A function has no label.
    scopes: Vec<(Option<Label>, Option<Point>)>,
    /// The outermost scope that the statement under way may leave.
    escape: usize,
    /// Where runs have faulted.
    aborted: Option<Point>,
    entry: usize,
    statements: usize,
    summary: EntrySummary,
}

/// The cell that an access falls in, if it is no event counter, and whether it covers all of it.
type Access = Option<(u32, bool)>;

/// Whether every value of `from` keeps its place in the order.
fn widens(from: Scalar, to: Scalar) -> bool {
    from.is_float() == to.is_float()
        && from.size() < to.size()
        && (to.is_signed() || !from.is_signed())
}

impl<'a> Walk<'a> {
    pub fn new(
        code: &'a BlockCode,
        conduct: Option<&'a Conduct>,
        connected: &'a [Option<bool>],
        is_lenient: bool,
    ) -> Self {
        let cells = Cells::of(code);
        let initial = (0..cells.count()).map(|cell| match cells.meaning(cell) {
            Meaning::Scratch => Rc::default(),
            _ => Rc::new(Effect::of(cell).into()),
        });
        let (locals, control, emitted) = (Vec::new(), Rc::default(), Rc::new([Vec::new()].into()));
        Self {
            point: Some(Point { cells: initial.collect(), locals, control, emitted }),
            summary: EntrySummary { emitted: Some(Default::default()), ..Default::default() },
            scopes: Vec::new(),
            escape: usize::MAX,
            aborted: None,
            entry: 0,
            statements: 0,
            code,
            conduct,
            connected,
            is_lenient,
            cells,
        }
    }

    pub fn entry(mut self, entry: usize) -> Option<EntrySummary> {
        self.entry = entry;
        self.call(self.code.entries[entry], Vec::new())?;
        Some(self.finish())
    }

    /// A service emits an event output by itself.
    pub fn unasked(mut self, outlet: usize) -> Option<EntrySummary> {
        let standard = self.conduct.and_then(|own| own.standard);
        let deciding = match self.conduct {
            Some(_) => standard.iter().flat_map(|own| [own.qi, own.status]).collect(),
            None => self.timer_variables(),
        };
        let deciding = deciding.into_iter().map(Meaning::Variable).chain([Meaning::Debts]);
        let deciding = self.effect_of(deciding)?;
        self.point.as_mut()?.control = Rc::new(deciding);
        self.serve(&[outlet], &[], false)?;
        Some(self.finish())
    }

    fn finish(mut self) -> EntrySummary {
        join(&mut self.point, self.aborted.take());
        let Some(end) = self.point else { return self.summary };
        for (cell, value) in (0..).zip(&end.cells) {
            if value.is_written && self.cells.meaning(cell) != Meaning::Scratch {
                self.summary.writes.insert(cell, value.effect.clone());
            }
        }
        self.summary.emitted = self.summary.emitted.map(|_| Rc::unwrap_or_clone(end.emitted));
        self.summary
    }

    fn timer_variables(&self) -> Vec<usize> {
        let pins = &self.code.signature.pins;
        let is_own =
            |at: &usize| pins.get(*at).is_none_or(|own| own.direction == Direction::Output);
        (0..self.code.variables.len()).filter(|at| is_timer(self.code) && is_own(at)).collect()
    }

    fn effect_of(&self, cells: impl Iterator<Item = Meaning>) -> Option<Effect> {
        let (mut effect, point) = (Effect::default(), self.point.as_ref()?);
        cells.for_each(|own| effect.add(&point.cells[self.cells.number(own) as usize].effect));
        Some(effect.mixed())
    }

    /// What a service does, on a request or by itself.
    fn serve(&mut self, always: &[usize], maybe: &[usize], is_request: bool) -> Option<()> {
        let (code, variable) = (self.code, Meaning::Variable);
        let set = |own: &mut Self, meaning, effect: Effect| {
            own.write(Some((own.cells.number(meaning), true)), effect.into())
        };
        let duration = code.variable("DT").filter(|_| is_request);
        let state =
            self.effect_of(self.timer_variables().into_iter().chain(duration).map(variable))?;
        self.timer_variables()
            .into_iter()
            .try_for_each(|own| set(self, variable(own), state.clone()))?;
        if let Some(conduct) = self.conduct {
            let pins = code.signature.pins.iter().enumerate();
            let inputs = pins.filter(|(_, own)| own.direction != Direction::Output);
            let inputs = self.effect_of(inputs.map(|(at, _)| variable(at)))?;
            let enabled =
                self.effect_of(conduct.standard.map(|own| variable(own.qi)).into_iter())?;
            let is_init = is_request && conduct.standard.is_some_and(|own| own.init == self.entry);
            let status = conduct.standard.map(|own| own.status);
            let written = conduct.written(code, &[always, maybe].concat());
            for own in written
                .into_iter()
                .filter(|own| Some(*own) != status)
                .chain(status.filter(|_| is_init))
            {
                let cell = self.cells.number(variable(own));
                let is_gated =
                    conduct.standard.is_some_and(|pins| [pins.qo, pins.status].contains(&own));
                let effect = match conduct.is_pure {
                    true => inputs.clone(),
                    false if is_gated => enabled.clone(),
                    false => Effect { copies: [cell].into(), ..Effect::default() },
                };
                // A pure service that fails leaves its output as it is.
                self.write(Some((cell, !conduct.is_pure)), effect.into())?;
            }
            if is_request && !conduct.replies[self.entry].later.is_empty() {
                let debts = self.effect_of([Meaning::Debts].into_iter())?;
                set(self, Meaning::Debts, debts)?;
            }
        }
        for outlet in always.iter().chain(maybe) {
            let without = self.point.clone().filter(|_| maybe.contains(outlet));
            self.call(code.outlets[*outlet].function, Vec::new())?;
            join(&mut self.point, without);
        }
        Some(())
    }

    fn call(&mut self, function: FunctionId, arguments: Vec<Value>) -> Option<Value> {
        let function = &self.code.unit.functions[function as usize];
        let Some(point) = &mut self.point else { return Some(Value::default()) };
        // The last one takes the result.
        let mut locals: Vec<_> = arguments.into_iter().map(Rc::new).collect();
        locals.resize(function.locals.len() + 1, Rc::default());
        let outer = std::mem::replace(&mut point.locals, locals);
        self.scope(None, |own| own.run(&function.body))?;
        let locals = self.point.as_mut().map(|point| std::mem::replace(&mut point.locals, outer));
        Some(locals.and_then(|mut own| own.pop()).map(Rc::unwrap_or_clone).unwrap_or_default())
    }

    /// Runs a statement that has others in it. Unless they may leave it, whatever comes after it
    /// depends on none of its conditions.
    fn compound(&mut self, body: impl FnOnce(&mut Self) -> Option<()>) -> Option<()> {
        let control = self.point.as_ref()?.control.clone();
        let earlier = std::mem::replace(&mut self.escape, usize::MAX);
        body(self)?;
        if self.escape >= self.scopes.len() {
            self.escape = usize::MAX;
            self.point.iter_mut().for_each(|own| own.control = control.clone());
        }
        self.escape = self.escape.min(earlier);
        Some(())
    }

    fn scope(
        &mut self,
        label: Option<Label>,
        body: impl FnOnce(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.compound(|own| {
            own.scopes.push((label, None));
            body(own)?;
            join(&mut own.point, own.scopes.pop()?.1);
            Some(())
        })
    }

    fn leave(&mut self, label: Option<Label>) -> Option<()> {
        let scope = self.scopes.iter().rposition(|(own, _)| *own == label)?;
        self.escape = self.escape.min(scope);
        join(&mut self.scopes[scope].1, self.point.take());
        Some(())
    }

    fn branch(&mut self, condition: Value, arms: &[&[Stmt]]) -> Option<()> {
        self.compound(|own| {
            let (mut start, mut end) = (own.point.take()?, None);
            Rc::make_mut(&mut start.control).add(&condition.effect.mixed());
            for arm in arms {
                own.point = Some(start.clone());
                own.run(arm)?;
                join(&mut end, own.point.take());
            }
            own.point = end;
            Some(())
        })
    }

    fn repeat(&mut self, body: &[Stmt]) -> Option<()> {
        loop {
            let start = self.point.clone()?;
            self.run(body)?;
            if let Some(again) = self.point.as_mut().filter(|own| own.emitted != start.emitted) {
                (again.emitted, self.summary.emitted) = (start.emitted.clone(), None);
            }
            join(&mut self.point, Some(start.clone()));
            if self.point.take_if(|own| *own == start).is_some() {
                return Some(());
            }
        }
    }

    fn run(&mut self, body: &[Stmt]) -> Option<()> {
        for statement in body {
            self.statements = Some(self.statements + 1).filter(|count| *count < MAX_STATEMENTS)?;
            if self.point.is_some() {
                self.step(statement)?;
            }
        }
        Some(())
    }

    fn set_local(&mut self, local: Option<usize>, mut value: Value) {
        if let Some((point, local)) = self.point.as_mut().zip(local) {
            value.effect.add(&point.control);
            point.locals[local] = Rc::new(value);
        }
    }

    fn step(&mut self, statement: &Stmt) -> Option<()> {
        match statement {
            Stmt::Set(local, value) => {
                let value = self.value(value)?;
                self.set_local(Some(*local as usize), value);
            }
            Stmt::Store { scalar, address, offset, value } => {
                let (address, value) = (self.value(address)?, self.value(value)?);
                self.store(address, *offset, scalar.size(), value)?;
            }
            Stmt::Copy { to, from, size } => {
                let (to, from) = (self.value(to)?, self.value(from)?);
                self.store(to, 0, *size as usize, self.load(from, 0, *size as usize)?)?;
            }
            Stmt::Zero { to, size } => {
                let to = self.value(to)?;
                self.store(to, 0, *size as usize, Value::default())?;
            }
            Stmt::If(condition, then, otherwise) => match self.value(condition)? {
                Value { constant: Some(holds), effect, .. } if effect.reads.is_empty() => {
                    self.run(if holds != 0 { then } else { otherwise })?
                }
                condition => self.branch(condition, &[then, otherwise])?,
            },
            Stmt::Switch(selector, arms) => {
                let arms: Vec<_> = arms.iter().map(Vec::as_slice).chain([&[][..]]).collect();
                let selector = self.value(selector)?;
                self.branch(selector, &arms)?;
            }
            Stmt::Block(label, body) => self.scope(Some(*label), |own| own.run(body))?,
            Stmt::Loop(label, body) => self.scope(Some(*label), |own| own.repeat(body))?,
            Stmt::Break(label) => self.leave(Some(*label))?,
            Stmt::Return(value) => {
                let value = value.as_ref().map_or(Some(Value::default()), |own| self.value(own))?;
                self.set_local(self.point.as_ref().map(|own| own.locals.len() - 1), value);
                self.leave(None)?;
            }
            Stmt::Call { function, arguments, result } => {
                let arguments =
                    arguments.iter().map(|own| self.value(own)).collect::<Option<_>>()?;
                let value = self.call(*function, arguments)?;
                self.set_local(result.map(|own| own as usize), value);
            }
            Stmt::Routine { routine, arguments, result } => {
                let value = self.routine(&self.code.unit.routines[*routine as usize], arguments)?;
                self.set_local(result.map(|own| own as usize), value);
            }
            Stmt::Trap(trouble, _) if !trouble.is_fault(self.is_lenient) => {}
            Stmt::Trap(..) | Stmt::Spend(_) => {
                let point = self.point.clone()?;
                self.summary.trap.get_or_insert_default().add(&point.control);
                join(&mut self.aborted, Some(Point { locals: Vec::new(), ..point }));
            }
            Stmt::Emit(link) => {
                let outlet = self.code.outlets.iter().position(|own| own.link == *link)?;
                let point = self.point.as_mut()?;
                self.summary.emits.entry(outlet).or_default().add(&point.control);
                let longer = point.emitted.iter().cloned().map(|mut own| {
                    own.insert(own.partition_point(|at| *at < outlet as u32), outlet as u32);
                    own
                });
                point.emitted = Rc::new(longer.collect());
            }
            Stmt::Request => {
                let reply =
                    self.conduct.map(|own| own.replies[self.entry].clone()).unwrap_or_default();
                self.serve(&reply.always, &reply.maybe, true)?;
            }
        }
        Some(())
    }

    fn routine(&mut self, routine: &Routine, arguments: &[Expr]) -> Option<Value> {
        let arguments = arguments.iter().map(|own| self.value(own)).collect::<Option<Vec<_>>>()?;
        let (addresses, writes) = match routine {
            Routine::Append { .. } | Routine::Format { .. } | Routine::Parse { .. } => (2, true),
            Routine::ChangeCase { .. } => (1, true),
            Routine::Compare(..) | Routine::Find(..) => (2, false),
            _ => (0, false),
        };
        let mut effect = Effect::default();
        for (at, own) in arguments.iter().cloned().enumerate() {
            effect.add(&if at < addresses { self.load(own, 0, 0)? } else { own }.effect);
        }
        let result = Value::from(effect.mixed());
        if writes {
            self.store(arguments.into_iter().next()?, 0, 0, result.clone())?;
        }
        Some(result)
    }

    fn access(&self, pointer: Pointer, offset: u32, size: usize) -> Option<Access> {
        let at = u32::try_from(pointer.offset).ok()?.checked_add(offset)?;
        Some(match pointer.base {
            Base::Statics => Some((self.cells.number(Meaning::Scratch), false)),
            Base::Feed(feed) => {
                Some((self.cells.number(Meaning::Feed(feed as usize)), pointer.is_exact && at == 0))
            }
            Base::Instance if self.code.counters.contains(&at) => None,
            Base::Instance => {
                let (cell, start) = cell_at(self.code, at)?;
                let whole = self.code.variables[cell as usize / 2].data_type.size();
                Some((cell, pointer.is_exact && at == start && size == whole))
            }
        })
    }

    fn load(&self, address: Value, offset: u32, size: usize) -> Option<Value> {
        let mut effect = address.effect.mixed();
        if let Some((cell, is_whole)) = self.access(address.pointer?, offset, size)? {
            let own = self.point.as_ref()?.cells[cell as usize].effect.clone();
            effect.add(&if is_whole { own } else { own.mixed() });
        }
        Some(effect.into())
    }

    fn store(&mut self, address: Value, offset: u32, size: usize, value: Value) -> Option<()> {
        let pointer = address.pointer?;
        let access = self.access(pointer, offset, size)?;
        // Several feeds may point at one buffer, and one may point into a part of it.
        let access =
            access.map(|(cell, is_whole)| (cell, is_whole && pointer.base == Base::Instance));
        let mut effect =
            if access.is_some_and(|own| own.1) { value.effect } else { value.effect.mixed() };
        effect.add(&address.effect.mixed());
        self.write(access, effect.into())
    }

    fn write(&mut self, access: Access, mut value: Value) -> Option<()> {
        let (point, Some((cell, is_whole))) = (self.point.as_mut()?, access) else {
            return Some(());
        };
        let own = &mut point.cells[cell as usize];
        value.effect.add(&point.control);
        if !is_whole {
            value.effect.add(&own.effect.clone().mixed());
        }
        *own = Rc::new(Value { is_written: true, ..value });
        Some(())
    }

    fn value(&mut self, expression: &Expr) -> Option<Value> {
        let pointing = |base| Value {
            pointer: Some(Pointer { base, offset: 0, is_exact: true }),
            ..Value::default()
        };
        let constant = |bits| Value { constant: Some(bits), ..Value::default() };
        Some(match expression {
            Expr::Const(_, bits) => constant(*bits),
            Expr::Local(local) => Value::clone(&self.point.as_ref()?.locals[*local as usize]),
            Expr::This => pointing(Base::Instance),
            Expr::Link(STATICS_LINK) => pointing(Base::Statics),
            // Any other link tells whether an output is forced.
            Expr::Link(link) => {
                self.feed(*link).map_or(constant(0), |own| pointing(Base::Feed(own as u32)))
            }
            Expr::Now | Expr::Calendar => self.effect_of([Meaning::Clock].into_iter())?.into(),
            Expr::Load(scalar, address, offset) => {
                let address = self.value(address)?;
                self.load(address, *offset, scalar.size())?
            }
            Expr::Convert { from, to, value } if widens(*from, *to) => {
                self.value(value)?.effect.into()
            }
            Expr::Unary(.., value)
            | Expr::Lookup(.., value)
            | Expr::Convert { value, .. }
            | Expr::Reinterpret(_, value) => self.value(value)?.effect.mixed().into(),
            Expr::Binary(operation, _, left, right) => {
                let (left, right) = (self.value(left)?, self.value(right)?);
                let moved = |from: &Value, by: &Value| {
                    let own = from.pointer.filter(|_| *operation == BinaryOp::Add)?;
                    // A constant that is added to an index may be part of that index.
                    let offset = own.offset.checked_add(by.constant.unwrap_or(0))?;
                    Some(Pointer { offset, is_exact: own.is_exact && by.constant.is_some(), ..own })
                };
                let pointer = moved(&left, &right).or(moved(&right, &left));
                Value { effect: left.join(&right).effect.mixed(), pointer, ..Value::default() }
            }
            Expr::Compare(comparison, scalar, left, right) => {
                let is_linked = match **left {
                    Expr::Link(link) => {
                        self.feed(link).map_or(Some(false), |own| self.connected[own])
                    }
                    _ => None,
                };
                match is_linked.filter(|_| **right == Expr::Const(Scalar::U64, 0)) {
                    Some(is_linked) => {
                        constant((is_linked == (*comparison == Comparison::NotEqual)).into())
                    }
                    None => {
                        let (left, right) = (self.value(left)?, self.value(right)?);
                        let mut effect = self.compared(*scalar, &left, &right);
                        effect.add(&self.compared(*scalar, &right, &left));
                        effect.into()
                    }
                }
            }
            Expr::Select(condition, then, otherwise) => {
                let mut value = self.value(then)?.join(&self.value(otherwise)?);
                value.effect.add(&self.value(condition)?.effect.mixed());
                value
            }
        })
    }

    fn feed(&self, link: u32) -> Option<usize> {
        self.code.feeds.iter().position(|own| own.link == link)
    }

    /// What one side of a comparison gives to its result.
    fn compared(&mut self, scalar: Scalar, own: &Value, other: &Value) -> Effect {
        let cell = other.effect.reads.first().filter(|cell| other.effect == Effect::of(**cell));
        let constant = other.constant.map(|bits| Against::Constant(scalar, bits));
        let Some(against) = constant.or(cell.map(|cell| Against::Cell(*cell))) else {
            return own.effect.clone().mixed();
        };
        for pair in own.effect.copies.iter().map(|cell| (*cell, against)) {
            if !self.summary.compared.contains(&pair) {
                self.summary.compared.push(pair);
            }
        }
        Effect { copies: Default::default(), ..own.effect.clone() }
    }
}
