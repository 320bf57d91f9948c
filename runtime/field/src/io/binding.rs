//! Which point an I/O block means: the one in `PARAMS`, else the one named like the block.

use std::sync::Arc;

use bumpless_engine::service::{Block, ServiceSpec};
use bumpless_model::{DataType, Diagnostic, ValueRef};

use super::image::Image;
use crate::codes;
use crate::pins::{self, Pins, Status};

pub struct Binding {
    pub image: Arc<Image>,
    pub pins: Pins,
    pub cnf: usize,
    params: usize,
    namesake: Option<usize>,
    data_type: DataType,
    is_output: bool,
}

impl Binding {
    /// `data` is the block's `IN` or `OUT`. A block without one binds to a BOOL.
    pub fn new(
        image: &Arc<Image>,
        spec: &ServiceSpec<'_>,
        data: Option<usize>,
        is_output: bool,
    ) -> Result<Self, Diagnostic> {
        let names = [spec.path, spec.path.rsplit('.').next().unwrap_or_default()];
        let binding = Self {
            image: image.clone(),
            pins: Pins::new(spec)?,
            cnf: pins::event_output(spec, "CNF")?,
            params: pins::variable(spec, "PARAMS")?,
            namesake: names.into_iter().find_map(|name| image.find(|| name.chars())),
            data_type: data.map_or(DataType::BOOL, |at| spec.code.variables[at].data_type.clone()),
            is_output,
        };
        binding.check(spec).map(|()| binding)
    }

    /// A device without points accepts any name, as FORTE does without hardware. An empty `PARAMS`
    /// may yet be connected or written.
    fn check(&self, spec: &ServiceSpec<'_>) -> Result<(), Diagnostic> {
        let name: String = pins::initial(spec, self.params).chars().collect();
        if name.is_empty() || self.image.points.is_empty() || self.initial_point(spec).is_some() {
            return Ok(());
        }
        let kind = |is_output| if is_output { "output" } else { "input" };
        let wanted = format!("{} {}", self.data_type, kind(self.is_output));
        let found = self.image.find(|| name.chars()).map(|point| &self.image.points[point]);
        let reason = found.map_or(format!("there is no point {name:?}"), |point| {
            format!("point {name} is a {} {}", point.data_type, kind(point.safe.is_some()))
        });
        let error = Diagnostic::error(
            codes::UNFIT_POINT,
            spec.span,
            format!("block {}: {reason}", spec.path),
        );
        Err(error
            .help(format!("set PARAMS to the name of a {wanted} of one of the device's drivers")))
    }

    fn resolve(&self, params: ValueRef<'_>) -> Option<usize> {
        let is_empty = params.chars().next().is_none();
        let point = if is_empty { self.namesake } else { self.image.find(|| params.chars()) };
        point.filter(|point| {
            let point = &self.image.points[*point];
            self.data_type.elementary() == Some(point.data_type)
                && point.safe.is_some() == self.is_output
        })
    }

    pub fn initial_point(&self, spec: &ServiceSpec<'_>) -> Option<usize> {
        self.resolve(pins::initial(spec, self.params))
    }

    pub fn point(&self, block: &dyn Block) -> Option<usize> {
        self.resolve(block.value(self.params))
    }

    /// Answers an INIT, and returns the point that the block is bound to from now on.
    pub fn initialise(&self, block: &mut dyn Block) -> Option<usize> {
        let (point, status) = match self.point(block) {
            _ if !block.flag(self.pins.qi) => (None, Status::Terminated),
            Some(point) => (Some(point), Status::Ok),
            None => {
                block.notice("no point has this block's name, type and direction");
                (None, Status::Unbound)
            }
        };
        self.pins.answer(block, self.pins.inito, status);
        point
    }

    /// The point of the block that this one replaces, going by the variables.
    pub fn shown(&self, block: &dyn Block) -> Option<usize> {
        let shows = |status| self.pins.shows(block, status);
        self.point(block).filter(|_| shows(Status::Ok) || shows(Status::BadQuality))
    }

    /// Confirms a REQ that has no effect. With `QI` false, `STATUS` stays as it is.
    pub fn decline(&self, block: &mut dyn Block) {
        if block.flag(self.pins.qi) {
            return self.pins.answer(block, self.cnf, Status::Unbound);
        }
        block.set_bits(self.pins.qo, 0);
        block.emit(self.cnf);
    }
}
