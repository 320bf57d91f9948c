//! The fused tier: a *piece* runs many events, with the code of each in line and every address fixed.
//!
//! Between two events a piece tests the interrupt flag. It also returns after an event that leaves a
//! flag in the machine, or whose loop passes use up the spare work.
//!
//! A piece holds no edge's number, so it outlasts a swap that renumbers them. Its *table* has a row
//! for each step: where the instance's links start, and in a guided piece then the step's edge and
//! the edges of each way.

use std::mem::offset_of;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use bumpless_compiler::ir::{BinaryOp, Comparison, Expr, Function, Scalar, Stmt};
use bumpless_compiler::machine::Machine;
use bumpless_compiler::straight::Straight;
use bumpless_compiler::walk::{any_statement, each_expression};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, InstBuilder, Value, types};
use cranelift_frontend::{FunctionBuilder, Variable};
use cranelift_jit::JITModule;

use crate::NativeUnit;
use crate::module::Mapped;
use crate::translator::{ALIGNED, Binding, Callee, Callees, Placed, Scope, Translator, begin};

/// Beyond this, a copy for each instance costs more in the processor's caches than a call.
const MAX_WEIGHT_IN_LINE: usize = 60;

/// An entry that can be a step, with the code that it calls.
pub struct Body {
    pub straight: Straight,
    pub(crate) unit: NativeUnit,
    /// If it is large or has a loop: what is put in line instead. That calls `code` as its function 0.
    pub(crate) caller: Option<Function>,
    pub(crate) code: OnceLock<([Callee; 1], Arc<Mapped>)>,
    /// Whether Cranelift's optimiser is worth its time.
    wants_optimiser: bool,
}

impl Body {
    pub fn new(straight: Straight, unit: NativeUnit) -> Self {
        let body = &straight.function.body;
        let is_called = weight_in_line(body) > MAX_WEIGHT_IN_LINE
            || any_statement(body, &|own| matches!(own, Stmt::Loop(..)));
        let mut wants_optimiser = false;
        each_expression(body, &mut |part| {
            wants_optimiser |= !is_called
                && matches!(part,
                Expr::Binary(BinaryOp::Divide | BinaryOp::Remainder, scalar, ..) if !scalar.is_float());
        });
        let caller = is_called.then(|| caller(straight.outcomes.len() as u64));
        Self { straight, unit, caller, code: OnceLock::new(), wants_optimiser }
    }

    /// Of what is put in line.
    pub fn weight(&self) -> usize {
        weight_in_line(&self.caller.as_ref().unwrap_or(&self.straight.function).body)
    }
}

/// About how many instructions it takes, once addresses and links are fixed.
fn weight_in_line(body: &[Stmt]) -> usize {
    let of_statement = |statement: &Stmt| match statement {
        Stmt::If(Expr::Compare(_, _, link, _), then, _) if matches!(**link, Expr::Link(_)) => {
            weight_in_line(then)
        }
        _ => {
            let mut own = 1;
            let mut count = |part: &Expr| {
                own += usize::from(!matches!(part, Expr::This | Expr::Link(_) | Expr::Local(_)))
            };
            statement.expressions().for_each(|expression| expression.each_part(&mut count));
            own + statement.bodies().map(weight_in_line).sum::<usize>()
        }
    };
    body.iter().map(of_statement).sum()
}

/// Returns the outcome of function 0.
fn caller(outcomes: u64) -> Function {
    let number = |outcome| Expr::Const(Scalar::U32, outcome);
    let test = |outcome| {
        let is_it = Expr::Compare(
            Comparison::Equal,
            Scalar::U32,
            Expr::Local(0).into(),
            number(outcome).into(),
        );
        Stmt::If(is_it, vec![Stmt::Return(Some(number(outcome)))], Vec::new())
    };
    let mut body = vec![Stmt::Call { function: 0, arguments: Vec::new(), result: Some(0) }];
    body.extend((1..outcomes).map(test).chain([Stmt::Return(Some(number(0)))]));
    Function { parameters: 0, locals: vec![Scalar::U32], result: Some(Scalar::U32), body }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The queue is known at each step, so the code never touches it. Ways lead only forward, and it
    /// returns the number of an exit. Each step has one for a fault, and then one for each way.
    Known,
    /// The queue decides: each step runs only if its edge is next, and queues as the general tier
    /// does. It may be entered at any step. If it leaves a flag, it returns the step that did.
    Guided,
}

pub struct Recipe {
    pub order: Order,
    pub steps: Vec<Step>,
}

/// One event.
pub struct Step {
    pub body: Arc<Body>,
    pub this: u32,
    /// With zeros for the outlets.
    pub links: Vec<u32>,
    /// By outcome: an index into `ways`.
    pub choices: Vec<u32>,
    pub ways: Vec<Way>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    /// In a known order: on to a later step. The longest way there has so many events more.
    On { step: u32, skipped: u32 },
    /// In a known order: out of the piece.
    Out,
    /// In a guided one: so many edges are queued.
    Queue(u32),
}

impl Recipe {
    /// Recipes with equal keys have the same code, as long as the bodies of both are alive.
    pub fn key(&self) -> Box<[u32]> {
        let mut key = vec![self.order as u32];
        for step in &self.steps {
            // The body implies how many links and choices there are, and they how many ways.
            let body = Arc::as_ptr(&step.body).addr() as u64;
            key.extend([body as u32, (body >> 32) as u32, step.this]);
            key.extend(step.links.iter().chain(&step.choices));
            key.extend(step.ways.iter().map(|way| match *way {
                Way::On { step, skipped } => skipped << 16 | step,
                Way::Queue(number) => number,
                Way::Out => u32::MAX,
            }));
        }
        key.into()
    }

    pub(crate) fn wants_optimiser(&self) -> bool {
        self.steps.iter().any(|step| step.body.wants_optimiser)
    }
}

/// What a piece needs only now and then.
#[repr(C)]
pub struct Frame {
    pub(crate) links: *const u32,
    pub(crate) slots: *mut u32,
    pub(crate) memory_length: usize,
    loop_budget: u32,
    /// The loop passes that it may make and still go on. It takes them off.
    pub spare: i64,
    /// The sum of `skipped` over the ways that it has taken.
    pub skipped: u32,
}

impl Frame {
    #[inline]
    pub fn new(machine: &mut Machine, memory: &[u8], links: &[u32], loop_budget: u32) -> Self {
        let (links, slots) = (links.as_ptr(), machine.slots_mut().as_mut_ptr());
        Self { links, slots, memory_length: memory.len(), loop_budget, spare: 0, skipped: 0 }
    }
}

/// The machine, the memory, the table, the interrupt flag, the frame, and the step to start at.
pub(crate) type RawPiece =
    unsafe extern "C" fn(*mut Machine, *mut u8, *const u32, &AtomicBool, *mut Frame, u64) -> u32;

#[derive(Clone)]
pub struct NativePiece {
    pub(crate) code: RawPiece,
    pub(crate) _owners: Arc<(Arc<Mapped>, Vec<Arc<Body>>)>,
}

impl NativePiece {
    /// # Safety
    /// What [`crate::Entry::call`] asks for holds for each step's instance and links, and the chart
    /// of each is at rest. The table is laid out for the recipe, and the frame is for this machine
    /// and memory. For a guided piece, the queue starts with the edge of `step`, and has room for
    /// all that the steps may queue.
    #[inline]
    pub unsafe fn call(
        &self,
        (machine, memory, frame): (&mut Machine, &mut [u8], &mut Frame),
        table: &[u32],
        step: u32,
        interrupt: &AtomicBool,
    ) -> u32 {
        // SAFETY: as the caller promises.
        unsafe {
            (self.code)(machine, memory.as_mut_ptr(), table.as_ptr(), interrupt, frame, step.into())
        }
    }
}

struct Fuser<'a> {
    translator: Translator<'a>,
    table: Value,
    interrupt: Value,
    frame: Value,
    /// Takes the number to return.
    out: Block,
}

pub(crate) fn translate<'a>(
    mut builder: FunctionBuilder<'a>,
    module: &'a mut JITModule,
    recipe: &'a Recipe,
) {
    let parameters = begin(&mut builder);
    let [table, interrupt, frame, first] = std::array::from_fn(|index| parameters[2 + index]);
    let out = builder.create_block();
    let number = builder.append_block_param(out, types::I32);
    builder.set_cold_block(out);
    let scope = scope(&recipe.steps[0], frame, (table, 0), Vec::new(), out);
    let translator = Translator::new(builder, module, &parameters, scope);
    let mut fuser = Fuser { translator, table, interrupt, frame, out };
    let positions = match recipe.order {
        Order::Known => {
            fuser.known(&recipe.steps);
            None
        }
        Order::Guided => Some(fuser.guided(&recipe.steps, first)),
    };
    let mut translator = fuser.translator;
    translator.builder.switch_to_block(out);
    let fields = [offset_of!(Machine, head), offset_of!(Machine, tail)];
    for (field, position) in fields.into_iter().zip(positions.into_iter().flatten()) {
        let position = translator.builder.use_var(position);
        translator.set_field(field, position);
    }
    translator.builder.ins().return_(&[number]);
    translator.finish();
}

fn scope(
    step: &Step,
    frame: Value,
    row: (Value, i32),
    outcomes: Vec<(Block, bool)>,
    fault: Block,
) -> Scope<'_> {
    let Body { straight, unit, caller, code, .. } = &*step.body;
    let callees = Callees::At(code.get().map_or(&unit.0.callees[..], |(own, _)| own));
    let (this, links, has_troubles) = (step.this, &step.links, straight.summary.has_troubles);
    Scope {
        function: caller.as_ref().unwrap_or(&straight.function),
        optimised: None,
        routines: &unit.0.routines,
        plain: &unit.0.plain,
        binding: Binding::Placed(Placed {
            this,
            links,
            frame,
            row,
            callees,
            outcomes,
            fault,
            has_troubles,
        }),
    }
}

impl<'a> Fuser<'a> {
    fn known(&mut self, steps: &'a [Step]) {
        let starts: Vec<_> = steps.iter().map(|_| self.translator.builder.create_block()).collect();
        self.translator.jump(starts[0]);
        let (mut first_exit, mut stubs) = (0, Vec::new());
        for (index, step) in steps.iter().enumerate() {
            // The fixed links of an earlier step may rule out every way here.
            let is_reached = self.translator.start(starts[index]);
            let ways = is_reached.then(|| self.event(step, 4 * index as i32, first_exit));
            let ways = ways.unwrap_or_default();
            // The way to the very next step comes last, so that it needs no jump.
            for (number, (block, way)) in ways.into_iter().zip(&step.ways).enumerate().rev() {
                let exit = first_exit + 1 + number as u32;
                if !self.translator.start(block) {
                    continue;
                }
                let reason = self.conclude(step);
                match *way {
                    Way::On { step: next, skipped } => {
                        let (stub, reason) =
                            (self.translator.cold_block(), self.or_interrupt(reason));
                        stubs.push((stub, exit));
                        if skipped == 0 {
                            self.translator.fork(reason, stub, starts[next as usize]);
                            continue;
                        }
                        self.translator.branch_off(reason, stub);
                        self.skip(skipped);
                        self.translator.jump(starts[next as usize]);
                        self.translator.write_pending_jump();
                    }
                    _ => self.leave(exit),
                }
            }
            first_exit += 1 + step.ways.len() as u32;
        }
        self.write_stubs(stubs);
    }

    fn skip(&mut self, events: u32) {
        let (builder, at) = (&mut self.translator.builder, offset_of!(Frame, skipped) as i32);
        let before = builder.ins().load(types::I32, ALIGNED, self.frame, at);
        let after = builder.ins().iadd_imm_s(before, i64::from(events));
        builder.ins().store(ALIGNED, after, self.frame, at);
    }

    /// Gives the variables for the head and the tail.
    fn guided(&mut self, steps: &'a [Step], first: Value) -> [Variable; 2] {
        let translator = &mut self.translator;
        let [head, tail] = [offset_of!(Machine, head), offset_of!(Machine, tail)].map(|field| {
            let position = translator.field(types::I32, field);
            translator.variable(position)
        });
        let mask = translator.field(types::I32, Machine::MASK_OFFSET);
        let at = offset_of!(Frame, slots) as i32;
        let slots = translator.builder.ins().load(types::I64, ALIGNED, self.frame, at);
        let starts: Vec<_> = steps.iter().map(|_| translator.builder.create_block()).collect();
        let (first, done) =
            (translator.builder.ins().ireduce(types::I32, first), translator.cold_block());
        translator.select(first, &starts, done);

        let (mut row, mut stubs) = (0, vec![(done, 0)]);
        for (index, step) in steps.iter().enumerate() {
            self.translator.start(starts[index]);
            self.advance(head);
            let (ways, [end]) = (self.event(step, row, index as u32), self.translator.blocks());
            row += 8;
            for (block, way) in ways.into_iter().zip(&step.ways) {
                let (is_taken, &Way::Queue(count)) = (self.translator.start(block), way) else {
                    continue;
                };
                for at in (row..).step_by(4).take(count as usize).filter(|_| is_taken) {
                    let (edge, position) = (self.entry(at), self.advance(tail));
                    let slot = self.translator.slot(slots, mask, position);
                    self.translator.builder.ins().store(ALIGNED, edge, slot, 0);
                }
                row += 4 * count as i32;
                self.translator.jump(end);
            }
            if !self.translator.start(end) {
                continue;
            }
            if let Some(reason) = self.conclude(step) {
                let stub = self.translator.cold_block();
                self.translator.branch_off(reason, stub);
                stubs.push((stub, index as u32));
            }
            let Some(&next) = starts.get(index + 1) else {
                self.translator.jump(done);
                break;
            };
            let [head, tail] = [head, tail].map(|own| self.translator.builder.use_var(own));
            if step.ways.contains(&Way::Queue(0)) {
                let is_empty = self.translator.builder.ins().icmp(IntCC::Equal, head, tail);
                self.translator.branch_off(is_empty, done);
            }
            let (slot, expected) = (self.translator.slot(slots, mask, head), self.entry(row + 4));
            let found = self.translator.builder.ins().load(types::I32, ALIGNED, slot, 0);
            let differs = self.translator.builder.ins().bxor(found, expected);
            let reason = self.or_interrupt(Some(differs));
            self.translator.fork(reason, done, next);
        }
        self.write_stubs(stubs);
        [head, tail]
    }

    fn entry(&mut self, offset: i32) -> Value {
        self.translator.builder.ins().load(types::I32, ALIGNED, self.table, offset)
    }

    /// Gives the position before.
    fn advance(&mut self, position: Variable) -> Value {
        let builder = &mut self.translator.builder;
        let before = builder.use_var(position);
        let after = builder.ins().iadd_imm_s(before, 1);
        builder.def_var(position, after);
        before
    }

    /// Writes a step's body and its way out after a fault. Gives the blocks of its ways.
    fn event(&mut self, step: &'a Step, row: i32, fault_exit: u32) -> Vec<Block> {
        let goes_on = step.ways.iter().any(|way| matches!(way, Way::On { .. }));
        let is_unlikely = |way: &Way| goes_on && *way == Way::Out;
        let translator = &mut self.translator;
        let block = |way| match is_unlikely(way) {
            true => translator.cold_block(),
            false => translator.builder.create_block(),
        };
        let (ways, fault) =
            (step.ways.iter().map(block).collect::<Vec<_>>(), translator.cold_block());
        let outcome = |way: &u32| (ways[*way as usize], is_unlikely(&step.ways[*way as usize]));
        let outcomes = step.choices.iter().map(outcome).collect();
        translator.scope = scope(step, self.frame, (self.table, row), outcomes, fault);
        if step.body.straight.summary.spends {
            let budget = self.loop_budget();
            self.translator.set_field(offset_of!(Machine, budget), budget);
        }
        self.translator.body(&[]);
        if self.translator.start(fault) {
            self.conclude(step);
            self.leave(fault_exit);
        }
        ways
    }

    fn loop_budget(&mut self) -> Value {
        let at = offset_of!(Frame, loop_budget) as i32;
        self.translator.builder.ins().load(types::I32, ALIGNED, self.frame, at)
    }

    /// Accounts for a step's loop passes. Gives a value that is not 0 if the piece must return.
    fn conclude(&mut self, step: &Step) -> Option<Value> {
        let summary = &step.body.straight.summary;
        if !summary.has_troubles {
            return None;
        }
        let flags = self.translator.field(types::I32, offset_of!(Machine, flags));
        if !summary.spends {
            return Some(flags);
        }
        let (budget, at) = (self.loop_budget(), offset_of!(Frame, spare) as i32);
        let left = self.translator.field(types::I32, offset_of!(Machine, budget));
        let builder = &mut self.translator.builder;
        let passes = builder.ins().isub(budget, left);
        let passes = builder.ins().uextend(types::I64, passes);
        let spare = builder.ins().load(types::I64, ALIGNED, self.frame, at);
        let spare = builder.ins().isub(spare, passes);
        builder.ins().store(ALIGNED, spare, self.frame, at);
        let is_overdrawn = builder.ins().ushr_imm_u(spare, 63);
        let is_overdrawn = builder.ins().ireduce(types::I32, is_overdrawn);
        Some(builder.ins().bor(flags, is_overdrawn))
    }

    /// Every event stores its count, so no two of these loads can be taken for one.
    fn or_interrupt(&mut self, reason: Option<Value>) -> Value {
        let builder = &mut self.translator.builder;
        let flag = builder.ins().uload8(types::I32, ALIGNED, self.interrupt, 0);
        reason.map_or(flag, |reason| builder.ins().bor(reason, flag))
    }

    fn leave(&mut self, number: u32) {
        let number = self.translator.builder.ins().iconst(types::I32, i64::from(number));
        self.translator.builder.ins().jump(self.out, &[number.into()]);
        self.translator.is_reachable = false;
    }

    fn write_stubs(&mut self, stubs: Vec<(Block, u32)>) {
        for (stub, number) in stubs {
            if self.translator.start(stub) {
                self.leave(number);
            }
        }
    }
}
