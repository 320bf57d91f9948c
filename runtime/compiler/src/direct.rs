//! A plugin's function block whose entries call the plugin themselves, instead of asking for a service.
//! So it can be fused like any other block. Only native code can run the result.

use crate::BlockCode;
use crate::ir::{BinaryOp, Comparison, Expr, Scalar, Stmt, Trouble};
use crate::machine::PluginCall;
use crate::routine::Routine;
use crate::walk::any_statement;

/// The `run` of a `bumpless.block/1`. Its code stays loaded for ever.
pub type Run = unsafe extern "C" fn(variables: *mut u8, event: u32, call: *mut PluginCall) -> u32;

/// Among the events that [`Routine::Plugin`] gives: the call has failed.
pub const FAILED_BIT: usize = 63;

#[derive(Clone, Copy)]
pub struct Direct {
    pub run: Run,
    /// Of the plugin's struct, which is aligned and lies within the instance.
    pub offset: u32,
}

fn constant(bits: u64) -> Box<Expr> {
    Expr::Const(Scalar::U64, bits).into()
}

impl Direct {
    /// `None` if the type is not fit for it, and must go on asking its service.
    pub fn apply(self, code: &BlockCode) -> Option<BlockCode> {
        let contract = code.contract.as_ref().filter(|own| !own.is_deferred)?;
        let outlets = code.outlets.iter().map(|own| &code.unit.functions[own.function as usize]);
        let outlets: Vec<_> = outlets.collect();
        let returns = |body: &[Stmt]| any_statement(body, &|own| matches!(own, Stmt::Return(_)));
        if outlets.len() > FAILED_BIT
            || outlets.iter().any(|own| !own.locals.is_empty() || returns(&own.body))
        {
            return None;
        }
        let mut direct = code.clone();
        let (routine, site) = (direct.unit.routines.len() as u32, direct.sites.len() as u32);
        direct.unit.routines.push(Routine::Plugin((self.run as *const ()).expose_provenance()));
        direct.sites.push(None);
        // The plugin reaches every variable through a pointer.
        direct.unit.plain.clear();
        for (event, (entry, reaction)) in (0..).zip(code.entries.iter().zip(&contract.reactions)) {
            let function = &mut direct.unit.functions[*entry as usize];
            function.body.pop().filter(|last| *last == Stmt::Request)?;
            let emitted = function.locals.len() as u32;
            function.locals.push(Scalar::U64);
            let differs = |mask, expected| {
                let bits = Expr::Binary(
                    BinaryOp::And,
                    Scalar::U64,
                    Expr::Local(emitted).into(),
                    constant(mask),
                );
                Expr::Compare(Comparison::NotEqual, Scalar::U64, bits.into(), constant(expected))
            };
            let [always, optional] = [&reaction.emits, &reaction.may_emit]
                .map(|outputs| outputs.iter().fold(0u64, |set, output| set | 1 << output));
            let variables = Expr::Binary(
                BinaryOp::Add,
                Scalar::U64,
                Expr::This.into(),
                constant(self.offset.into()),
            );
            let arguments = vec![variables, Expr::Const(Scalar::U32, event)];
            let fault = vec![Stmt::Trap(Trouble::Plugin, site)];
            function.body.push(Stmt::Routine { routine, arguments, result: Some(emitted) });
            function.body.push(Stmt::If(differs(always | !optional, always), fault, Vec::new()));
            for (output, outlet) in outlets.iter().enumerate() {
                let (bit, body) = (1 << output, outlet.body.clone());
                if always & bit != 0 {
                    function.body.extend(body);
                } else if optional & bit != 0 {
                    function.body.push(Stmt::If(differs(bit, 0), body, Vec::new()));
                }
            }
        }
        Some(direct)
    }
}
