//! Statements to Cranelift blocks.

use bumpless_compiler::ir::{Expr, Label, Stmt};
use bumpless_compiler::machine::flag;
use bumpless_compiler::optimise::QuickLoop;
use bumpless_compiler::walk::each_statement;
use cranelift_codegen::ir::{Block, InstBuilder, JumpTableData, Value};

use crate::translator::{Binding, Translator};

impl Translator<'_> {
    pub(crate) fn statements(&mut self, body: &[Stmt]) {
        for statement in body {
            if self.is_reachable {
                self.statement(statement);
            }
        }
    }

    fn statement(&mut self, statement: &Stmt) {
        match statement {
            Stmt::Set(local, source) => {
                let value = self.value(source);
                self.set_local(*local, value);
            }
            Stmt::Store { scalar, address, offset, value } => {
                self.store(*scalar, address, *offset, value)
            }
            Stmt::Copy { to, from, size } => self.fill(to, Some(from), *size),
            Stmt::Zero { to, size } => self.fill(to, None, *size),
            Stmt::If(condition, then, otherwise) => self.branch(condition, then, otherwise),
            Stmt::Switch(selector, arms) => self.switch(selector, arms),
            Stmt::Block(label, body) => {
                let ([exit], was_cold) = (self.blocks(), self.is_cold);
                let quick = self.scope.optimised.and_then(|own| own.quick.get(label));
                if let Some(short) = quick.map(|quick| self.quick_loop(quick)) {
                    self.jump(exit);
                    self.is_cold = true;
                    short.into_iter().for_each(|own| _ = self.start(own));
                }
                self.labelled(*label, exit, body);
                self.is_cold = was_cold;
                self.jump(exit);
                self.start(exit);
            }
            Stmt::Loop(label, body) => self.repeat(*label, body),
            Stmt::Break(label) => match self.exits.iter().rposition(|(own, _)| own == label) {
                Some(depth) => {
                    if self.registers.as_ref().is_some_and(|own| depth <= own.depth) {
                        self.save_registers();
                    }
                    self.jump(self.exits[depth].1);
                }
                None => self.leave(None),
            },
            Stmt::Call { function, arguments, result } => self.call(*function, arguments, *result),
            Stmt::Routine { routine, arguments, result } => {
                self.routine(*routine, arguments, *result)
            }
            Stmt::Trap(trouble, site) => self.trap(*trouble, *site),
            Stmt::Spend(site) => self.spend(*site),
            Stmt::Emit(link) => self.emit(*link),
            Stmt::Request => self.raise(flag::REQUEST),
            Stmt::Return(value) => self.leave(value.as_ref()),
        }
    }

    fn labelled(&mut self, label: Label, exit: Block, body: &[Stmt]) {
        self.exits.push((label, exit));
        self.statements(body);
        self.exits.pop();
    }

    /// Gives the block to which it goes instead if the budget may not last.
    fn quick_loop(&mut self, quick: &QuickLoop) -> Option<Block> {
        let short = (!self.has_ample_budget).then(|| self.require_budget(quick.passes));
        if quick.is_unrolled {
            self.take_from_budget(quick.passes);
        }
        let before = std::mem::replace(&mut self.has_ample_budget, true);
        self.repeat(quick.label, &quick.body);
        self.has_ample_budget = before;
        short
    }

    fn repeat(&mut self, label: Label, body: &[Stmt]) {
        let is_outermost = self.registers.is_none();
        if is_outermost {
            self.registers = Some(self.registers_for(body));
        }
        let [pass, exit] = self.blocks();
        self.builder.ins().jump(pass, []);
        self.builder.switch_to_block(pass);
        self.facts.clear();
        self.labelled(label, exit, body);
        if std::mem::take(&mut self.is_reachable) {
            self.builder.ins().jump(pass, []);
        }
        self.builder.seal_block(pass);
        if is_outermost {
            self.drop_registers();
        }
        self.start(exit);
    }

    /// Ends the function. In a piece, only a fault ends it without an outcome.
    pub(crate) fn leave(&mut self, value: Option<&Expr>) {
        self.save_registers();
        if let Binding::Placed(placed) = &self.scope.binding {
            return self.jump(match value {
                Some(Expr::Const(_, outcome)) => placed.outcomes[*outcome as usize].0,
                _ => placed.fault,
            });
        }
        let result = self.scope.function.result.map(|scalar| match value {
            Some(value) => self.value(value),
            None => self.constant(scalar, 0),
        });
        self.builder.ins().return_(result.as_slice());
        self.is_reachable = false;
    }

    pub(crate) fn leave_if(&mut self, condition: Value, before_leaving: impl FnOnce(&mut Self)) {
        let (leaving, [staying]) = (self.cold_block(), self.blocks());
        self.fork(condition, leaving, staying);
        self.start(leaving);
        before_leaving(self);
        self.leave(None);
        self.start(staying);
    }

    fn branch(&mut self, condition: &Expr, then: &[Stmt], otherwise: &[Stmt]) {
        if let Some(holds) = self.fixed(condition) {
            return self.statements(if holds != 0 { then } else { otherwise });
        }
        let condition = self.value(condition);
        let [then_block, otherwise_block, end] = self.blocks();
        self.fork(condition, then_block, otherwise_block);
        self.arms([(then_block, then), (otherwise_block, otherwise)], end);
    }

    fn switch(&mut self, selector: &Expr, arms: &[Vec<Stmt>]) {
        let selector = self.value(selector);
        let [end] = self.blocks();
        let block =
            |arm: &Vec<Stmt>| if arm.is_empty() { end } else { self.builder.create_block() };
        let targets: Vec<_> = arms.iter().map(block).collect();
        self.select(selector, &targets, end);
        let arms = targets.into_iter().zip(arms).filter(|(block, _)| *block != end);
        self.arms(arms.map(|(block, arm)| (block, arm.as_slice())), end);
    }

    /// Branches to the target with a 32-bit index, or to `default` if there is none.
    pub(crate) fn select(&mut self, index: Value, targets: &[Block], default: Block) {
        let mut call = |block: &Block| {
            self.arrive(*block);
            self.builder.func.dfg.block_call(*block, &[])
        };
        let table =
            JumpTableData::new(call(&default), &targets.iter().map(call).collect::<Vec<_>>());
        let table = self.builder.create_jump_table(table);
        self.builder.ins().br_table(index, table);
        self.is_reachable = false;
    }

    fn arms<'s>(&mut self, arms: impl IntoIterator<Item = (Block, &'s [Stmt])>, end: Block) {
        for (block, body) in arms {
            if self.is_unlikely(body) {
                self.builder.set_cold_block(block);
            }
            self.start(block);
            self.statements(body);
            self.jump(end);
        }
        self.start(end);
    }

    /// Whether an arm reports a trouble, or leads only out of a piece that could go on.
    fn is_unlikely(&self, arm: &[Stmt]) -> bool {
        let mut leads_out = None;
        if let Binding::Placed(placed) = &self.scope.binding {
            each_statement(arm, &mut |statement| {
                if let Stmt::Return(Some(Expr::Const(_, outcome))) = statement {
                    *leads_out.get_or_insert(true) &= placed.outcomes[*outcome as usize].1;
                }
            });
        }
        leads_out == Some(true) || matches!(arm.first(), Some(Stmt::Trap(..)))
    }
}
