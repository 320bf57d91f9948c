//! The functions and statics that are being built, and the inlining of small functions.

use std::rc::Rc;
use std::sync::Arc;

use bumpless_model::{DataType, Location, Value};
use rustc_hash::{FxHashMap, FxHashSet};

use super::build::{known, walk, walk_expressions};
use super::callable::Callee;
use super::declare::Declared;
use super::operand::{Operand, Owner, Place};
use super::{Lowered, Lowering, MAX_MEMORY};
use crate::code::{ALIGNMENT, STATICS_LINK, Slot};
use crate::ir::{Expr, Function, FunctionId, Label, Local, Scalar, Site, Stmt, Trouble, Unit};
use crate::problem;
use crate::routine::Routine;

/// A function of up to this weight is copied into its callers.
const INLINE_WEIGHT: usize = 120;
/// The weight of all functions of a type. It bounds the time that native code takes to make.
const MAX_WEIGHT: usize = 400_000;

#[derive(Default)]
pub(super) struct Program {
    pub unit: Unit,
    traits: Vec<Traits>,
    pub weight: usize,
    pub sites: Vec<Option<Location>>,
    sites_by_span: FxHashMap<(usize, usize), Site>,
    /// Frames lie between the constants, and are written before they are read.
    pub constants: Vec<u8>,
    pub statics_size: usize,
    interned: FxHashMap<Arc<Value>, Place>,
    labels: Label,
    /// The parameters of functions and methods.
    pub headers: FxHashMap<String, Rc<[Declared]>>,
    /// One for each choice of types for the generic parameters.
    pub callees: FxHashMap<(String, Vec<DataType>), Rc<Callee>>,
    /// The reactions of inner blocks, by instance and event input.
    pub reactions: FxHashMap<(usize, usize), FunctionId>,
    pub instances: usize,
    pub variables: Vec<Slot>,
    pub image: Vec<u8>,
    pub assigned: FxHashSet<usize>,
    pub reads_clock: bool,
    /// Generic code is from no old dialect, and nobody reads the warnings of one instance. So a
    /// number does not pass for a duration there.
    pub is_generic: bool,
    /// Whether an array stands in for one that is not connected, so that its bounds prove nothing.
    pub has_guessed_bounds: bool,
}

#[derive(Clone, Copy)]
struct Traits {
    weight: usize,
    has_effect: bool,
}

/// The function that is being built.
#[derive(Default)]
pub(super) struct Body {
    pub locals: Vec<Scalar>,
    pub statements: Vec<Stmt>,
    /// Runs before the statements, though it is known only later.
    pub prologue: Vec<Stmt>,
    /// For each enclosing loop, where EXIT and CONTINUE lead.
    pub loops: Vec<(Label, Label)>,
    /// Where RETURN leads, once there is one.
    pub end: Option<Label>,
    /// Counts the writes to anything but its own frame.
    pub effects: usize,
    pub has_calls: bool,
    /// Counts the enclosing branches that a constant condition rules out.
    pub unreachable: usize,
    pub joined: Option<super::string::Joined>,
    used: Vec<Temporary>,
    free: Vec<Temporary>,
}

/// Lives until the end of its statement.
#[derive(Clone, Copy)]
enum Temporary {
    Local(Scalar, Local),
    Memory { size: usize, offset: u32 },
}

impl Lowering<'_> {
    pub(super) fn push(&mut self, statement: Stmt) {
        self.body.statements.push(statement);
    }

    pub(super) fn label(&mut self) -> Label {
        self.program.labels += 1;
        self.program.labels
    }

    /// Takes the statements that `lower` emits, rather than leaving them in the body.
    pub(super) fn nested<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> (Vec<Stmt>, T) {
        let outer = std::mem::take(&mut self.body.statements);
        let result = lower(self);
        (std::mem::replace(&mut self.body.statements, outer), result)
    }

    /// Frees the temporaries that `lower` takes.
    pub(super) fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        /// Bounds the search for a free one.
        const KEPT: usize = 64;
        let mark = self.body.used.len();
        let result = lower(self);
        let Body { used, free, .. } = &mut self.body;
        free.extend(used.drain(mark..));
        free.truncate(KEPT);
        result
    }

    pub(super) fn branch(&mut self, condition: Expr, then: Vec<Stmt>, otherwise: Vec<Stmt>) {
        match known(&condition) {
            Some(0) => self.body.statements.extend(otherwise),
            Some(_) => self.body.statements.extend(then),
            None if then.is_empty() && otherwise.is_empty() => {}
            None => self.push(Stmt::If(condition, then, otherwise)),
        }
    }

    pub(super) fn leave_if(&mut self, condition: Expr, label: Label) {
        self.branch(condition, vec![Stmt::Break(label)], Vec::new());
    }

    pub(super) fn site(&mut self) -> Site {
        let Program { sites, sites_by_span, .. } = &mut self.program;
        let file = self.span.file().map_or(0, |file| Arc::as_ptr(file).addr());
        *sites_by_span.entry((file, self.span.range().start)).or_insert_with(|| {
            sites.push(self.span.location());
            sites.len() as Site - 1
        })
    }

    pub(super) fn trap_if(&mut self, condition: Expr, trouble: Trouble) {
        if known(&condition) != Some(0) {
            let trap = Stmt::Trap(trouble, self.site());
            self.branch(condition, vec![trap], Vec::new());
        }
    }

    pub(super) fn spend_pass(&mut self) {
        let site = self.site();
        self.push(Stmt::Spend(site));
    }

    pub(super) fn local(&mut self, scalar: Scalar) -> Local {
        self.body.locals.push(scalar);
        self.body.locals.len() as Local - 1
    }

    fn reuse(&mut self, suits: impl Fn(&Temporary) -> bool) -> Option<Temporary> {
        let at = self.body.free.iter().position(suits)?;
        Some(self.body.free.swap_remove(at))
    }

    pub(super) fn temporary_local(&mut self, scalar: Scalar) -> Local {
        let local =
            match self.reuse(|free| matches!(free, Temporary::Local(own, _) if *own == scalar)) {
                Some(Temporary::Local(_, local)) => local,
                _ => self.local(scalar),
            };
        self.body.used.push(Temporary::Local(scalar, local));
        local
    }

    /// The value that an expression has now.
    pub(super) fn snapshot(&mut self, scalar: Scalar, value: Expr) -> Expr {
        if let Expr::Const(..) = value {
            return value;
        }
        let local = self.temporary_local(scalar);
        self.push(Stmt::Set(local, value));
        Expr::Local(local)
    }

    /// An equal expression that is cheap to repeat.
    pub(super) fn share(&mut self, scalar: Scalar, value: Expr) -> Expr {
        match &value {
            Expr::Local(_) => value,
            Expr::Load(_, address, _) if **address == Expr::This => value,
            _ => self.snapshot(scalar, value),
        }
    }

    /// Room in the statics that belongs to the current function.
    pub(super) fn frame(&mut self, data_type: &DataType) -> Lowered<Place> {
        let offset = self.program.statics_size;
        let end = offset + data_type.size().next_multiple_of(ALIGNMENT);
        if end > MAX_MEMORY {
            let message =
                format!("constants and temporaries need more than {} MiB", MAX_MEMORY >> 20);
            return self.fail(problem::TOO_LARGE, message);
        }
        self.program.statics_size = end;
        Ok(in_statics(data_type, offset as u32))
    }

    pub(super) fn temporary(&mut self, data_type: &DataType) -> Lowered<Place> {
        let size = data_type.size().next_multiple_of(ALIGNMENT);
        let offset = match self
            .reuse(|free| matches!(free, Temporary::Memory { size: own, .. } if *own == size))
        {
            Some(Temporary::Memory { offset, .. }) => offset,
            _ => self.frame(data_type)?.offset,
        };
        self.body.used.push(Temporary::Memory { size, offset });
        Ok(in_statics(data_type, offset))
    }

    pub(super) fn intern(&mut self, value: &Arc<Value>) -> Lowered<Place> {
        self.spend_bytes(value.bytes.len())?;
        if let Some(place) = self.program.interned.get(value) {
            return Ok(place.clone());
        }
        let place = Place { owner: Owner::Constants, ..self.frame(&value.data_type)? };
        self.program.constants.resize(place.offset as usize, 0);
        self.program.constants.extend(&value.bytes);
        self.program.interned.insert(value.clone(), place.clone());
        Ok(place)
    }

    /// Where an operand can be read from.
    pub(super) fn in_memory(&mut self, operand: Operand) -> Lowered<Place> {
        match operand {
            Operand::Memory(place) => Ok(place),
            Operand::Constant(value) => self.intern(&value),
            _ => self.copy_of(operand),
        }
    }

    pub(super) fn routine(
        &mut self,
        routine: Routine,
        arguments: Vec<Expr>,
        result: Scalar,
    ) -> Expr {
        let routines = &mut self.program.unit.routines;
        let recent = routines.iter().rev().take(32).position(|known| *known == routine);
        if recent.is_none() {
            routines.push(routine);
        }
        let routine = (routines.len() - 1 - recent.unwrap_or(0)) as u32;
        let local = self.temporary_local(result);
        self.push(Stmt::Routine { routine, arguments, result: Some(local) });
        Expr::Local(local)
    }

    /// Makes a function of what `lower` emits. It declares the parameters as its first locals, and
    /// gives their number and the result.
    pub(super) fn function(
        &mut self,
        lower: impl FnOnce(&mut Self) -> Lowered<(u32, Option<(Scalar, Expr)>)>,
    ) -> Lowered<FunctionId> {
        let outer = std::mem::take(&mut self.body);
        let lowered = lower(self);
        let own = std::mem::replace(&mut self.body, outer);
        let (parameters, result) = lowered?;
        let (result, value) = result.unzip();
        let mut body = own.prologue;
        body.extend(own.statements);
        body.extend(value.map(|value| Stmt::Return(Some(value))));
        let weight = crate::walk::weight(&body);
        self.program.weight += weight;
        if self.program.weight > MAX_WEIGHT {
            self.spend(super::MAX_STEPS)?;
        }
        self.program.traits.push(Traits { weight, has_effect: own.effects > 0 });
        self.program.unit.functions.push(Function { parameters, locals: own.locals, result, body });
        Ok(self.program.traits.len() as FunctionId - 1)
    }

    pub(super) fn procedure(
        &mut self,
        lower: impl FnOnce(&mut Self) -> Lowered<()>,
    ) -> Lowered<FunctionId> {
        self.function(|this| lower(this).map(|()| (0, None)))
    }

    /// What a call adds to the weight of its caller.
    pub(super) fn call_weight(&self, function: FunctionId) -> usize {
        let weight = self.program.traits[function as usize].weight;
        if weight <= INLINE_WEIGHT { weight } else { 4 }
    }

    /// Gives the result, if there is one.
    pub(super) fn invoke(&mut self, id: FunctionId, arguments: Vec<Expr>) -> Lowered<Option<Expr>> {
        self.spend(1 + self.call_weight(id))?;
        let traits = self.program.traits[id as usize];
        self.body.effects += usize::from(traits.has_effect);
        let result = self.program.unit.functions[id as usize].result;
        let result = result.map(|scalar| self.temporary_local(scalar));
        if traits.weight > INLINE_WEIGHT {
            self.body.has_calls = true;
            self.push(Stmt::Call { function: id, arguments, result });
        } else {
            let function = self.program.unit.functions[id as usize].clone();
            self.scoped(|this| this.inline(function, arguments, result));
        }
        Ok(result.map(Expr::Local))
    }

    /// Relies on lowered code to set each local before use, and to return only at its end.
    fn inline(&mut self, mut function: Function, arguments: Vec<Expr>, result: Option<Local>) {
        let locals: Vec<_> = function.locals.iter().map(|own| self.temporary_local(*own)).collect();
        let rename = |local: &mut Local| *local = locals[*local as usize];
        walk(&mut function.body, &mut |statement| {
            self.body.has_calls |= matches!(statement, Stmt::Call { .. });
            walk_expressions(statement, &mut |expression| {
                if let Expr::Local(local) = expression {
                    rename(local);
                }
            });
            match (&mut *statement, result) {
                (Stmt::Set(local, _), _) => rename(local),
                (Stmt::Call { result, .. } | Stmt::Routine { result, .. }, _) => {
                    result.iter_mut().for_each(rename);
                }
                (Stmt::Return(Some(value)), Some(local)) => {
                    *statement = Stmt::Set(local, value.clone())
                }
                _ => {}
            }
        });
        let parameters =
            locals.iter().zip(arguments).map(|(local, value)| Stmt::Set(*local, value));
        self.body.statements.extend(parameters.chain(function.body));
    }
}

fn in_statics(data_type: &DataType, offset: u32) -> Place {
    let base = Expr::Link(STATICS_LINK);
    Place { data_type: data_type.clone(), base, offset, owner: Owner::Frame }
}

/// Drops the functions that the roots do not call, and renumbers the others and the roots. Callees
/// come before their callers.
pub(super) fn prune<'r>(unit: &mut Unit, roots: impl Iterator<Item = &'r mut FunctionId>) {
    let roots: Vec<_> = roots.collect();
    let each_call = |function: &mut Function, visit: &mut dyn FnMut(&mut FunctionId)| {
        walk(&mut function.body, &mut |statement| {
            if let Stmt::Call { function, .. } = statement {
                visit(function);
            }
        });
    };
    let mut used = vec![false; unit.functions.len()];
    roots.iter().for_each(|root| used[**root as usize] = true);
    for (id, function) in unit.functions.iter_mut().enumerate().rev() {
        if used[id] {
            each_call(function, &mut |callee| used[*callee as usize] = true);
        }
    }
    let mut new_ids = Vec::new();
    for (mut function, used) in std::mem::take(&mut unit.functions).into_iter().zip(used) {
        new_ids.push(unit.functions.len() as FunctionId);
        if used {
            each_call(&mut function, &mut |callee| *callee = new_ids[*callee as usize]);
            unit.functions.push(function);
        }
    }
    roots.into_iter().for_each(|root| *root = new_ids[*root as usize]);
}
