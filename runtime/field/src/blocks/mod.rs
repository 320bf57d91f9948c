//! The blocks whose types plugins offer.

mod attendant;
mod desk;
mod function;
mod post;
mod seat;
mod service;

use bumpless_compiler::BlockCode;
use bumpless_compiler::direct::Direct;
use bumpless_engine::service::{Service, ServiceSpec};
use bumpless_model::Diagnostic;

use self::function::FunctionBlock;
pub use self::seat::Seats;
use self::service::ServiceBlock;
use crate::plugins::manifest::Interface;
use crate::{Mode, Plugins, codes};

/// `None` if no plugin offers the implementation.
pub fn create(
    plugins: &Plugins,
    seats: &Seats,
    mode: Mode,
    spec: &ServiceSpec<'_>,
) -> Option<Result<Box<dyn Service>, Diagnostic>> {
    let (member, index) = plugins.implementation(spec.implementation)?;
    let interface = member.library.interfaces().nth(index)?;
    let created = offsets(interface, spec).and_then(|offsets| {
        match index.checked_sub(member.library.manifest.blocks.len()) {
            Some(index) => {
                Ok(Box::new(ServiceBlock::new(member, index, offsets, seats, mode, spec)?) as _)
            }
            None => Ok(Box::new(FunctionBlock::new(member, index, &offsets, spec)?) as _),
        }
    });
    Some(created)
}

/// For a function block. None runs unless [`create`] has found its variables to be the plugin's.
pub fn direct(plugins: &Plugins, code: &BlockCode) -> Option<Direct> {
    code.contract.as_ref()?;
    let (member, index) = plugins.implementation(code.service.as_deref()?)?;
    let interface =
        member.library.manifest.blocks.get(index).filter(|_| member.isolation.is_none())?;
    let offset = match interface.variables.first() {
        Some(first) => code.variables[code.variable(&first.name)?].offset as usize,
        None => 0,
    };
    member.library.native().ok()?.blocks[index].direct(offset, code.image.len())
}

fn unfit(spec: &ServiceSpec<'_>, reason: &str) -> Diagnostic {
    Diagnostic::error(codes::UNFIT_BLOCK, spec.span, format!("block {}: {reason}", spec.path))
}

/// Where each of the plugin's variables is in an instance.
fn offsets(interface: &Interface, spec: &ServiceSpec<'_>) -> Result<Vec<usize>, Diagnostic> {
    let signature = &spec.code.signature;
    let added = if interface.is_service { 2 } else { 0 };
    if (signature.event_inputs.len(), signature.event_outputs.len())
        != (interface.inputs.len(), interface.outputs.len() + added)
    {
        return Err(unfit(spec, "its type has other events than its plugin")
            .help("use the plugin's own type"));
    }
    let offsets = interface.variables.iter().map(|variable| {
        let slot = spec.code.variable(&variable.name).map(|index| &spec.code.variables[index]);
        let fitting = slot.filter(|slot| slot.data_type == variable.data_type);
        fitting.map(|slot| slot.offset as usize).ok_or_else(|| {
            let reason = format!(
                "the plugin's {} is a {}, and the value does not fit",
                variable.name, variable.data_type
            );
            unfit(spec, &reason).help("shorten the parameter")
        })
    });
    offsets.collect()
}
