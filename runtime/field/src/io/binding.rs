//! Which points an I/O block means: those in `PARAMS`, else the one named like the block.

use std::sync::Arc;

use bumpless_compiler::BlockCode;
use bumpless_engine::is_lossless;
use bumpless_engine::service::{Block, ServiceSpec};
use bumpless_model::{DataType, Diagnostic, Span, ValueRef, View};

use super::image::{Image, Watcher};
use super::point::{Point, Table};
use crate::codes;
use crate::pins::{self, Pins, Status};

pub struct Binding {
    pub image: Arc<Image>,
    pub watcher: Arc<Watcher>,
    pub pins: Pins,
    pub cnf: usize,
    pub wish: Wish,
    table: Arc<Table>,
    params: usize,
    /// `PARAMS` and the image's revision when the points were last looked up.
    looked_up: (Vec<u8>, u64),
}

/// What a block asks of its points.
pub struct Wish {
    path: String,
    is_output: bool,
    is_group: bool,
    /// For each point its pin, if it has one, and the pin's type.
    pub data: Vec<(Option<usize>, DataType)>,
}

fn text(value: ValueRef<'_>) -> &[u8] {
    match value.view() {
        View::Text { wide: false, units } => units,
        _ => &[],
    }
}

/// Refuses a block whose parameter names no fitting points. `image` has the block's initial bytes.
pub fn check_block(
    table: &Table,
    code: &BlockCode,
    image: &[u8],
    path: &str,
    span: &Span,
) -> Result<(), Diagnostic> {
    let Some(slot) = code.variable("PARAMS").map(|at| &code.variables[at]) else { return Ok(()) };
    let params = text(ValueRef { data_type: &slot.data_type, bytes: &image[slot.range()] });
    let wish = Wish::of(code, code.service.as_deref() == Some("output"), path);
    wish.check(table, params, span)
}

impl Wish {
    fn of(code: &BlockCode, is_output: bool, path: &str) -> Self {
        let typed = |at: usize| (Some(at), code.variables[at].data_type.clone());
        let group = (1..).map_while(|number| code.variable(&format!("IN_{number}")));
        let mut data: Vec<_> = group.map(typed).collect();
        let is_group = !data.is_empty();
        if !is_group {
            data.push(
                code.variable(if is_output { "OUT" } else { "IN" })
                    .map_or((None, DataType::BOOL), typed),
            );
        }
        Self { path: path.into(), is_output, is_group, data }
    }

    /// The pins of a group take their types from what they feed, which may be wider.
    fn suits(&self, index: usize, point: &Point) -> bool {
        let (own, pin) = (DataType::from(point.data_type), &self.data[index].1);
        point.is_output == self.is_output
            && (own == *pin || self.is_group && is_lossless(&own, pin))
    }

    fn names(params: &[u8]) -> impl Iterator<Item = &[u8]> {
        params.split(|byte| *byte == b',').map(<[u8]>::trim_ascii)
    }

    fn find<'t>(&self, table: &'t Table, params: &[u8], index: usize) -> Option<&'t Arc<Point>> {
        let point = if params.is_empty() && !self.is_group {
            let last = self.path.rsplit('.').next().unwrap_or_default();
            [&*self.path, last].into_iter().find_map(|name| table.find(name.as_bytes()))
        } else {
            table.find(
                Self::names(params)
                    .nth(index)
                    .filter(|_| Self::names(params).count() == self.data.len())?,
            )
        };
        point.filter(|point| self.suits(index, point))
    }

    /// A device without points accepts any name, as FORTE does without hardware. An empty `PARAMS`
    /// may yet be connected or written.
    fn check(&self, table: &Table, params: &[u8], span: &Span) -> Result<(), Diagnostic> {
        let unfit = (0..self.data.len()).find(|index| self.find(table, params, *index).is_none());
        let Some(index) = unfit.filter(|_| !params.is_empty() && !table.is_empty()) else {
            return Ok(());
        };
        let kind = |is_output| if is_output { "output" } else { "input" };
        let names: Vec<_> = Self::names(params).collect();
        let wanted = format!("a {} {}", self.data[index].1, kind(self.is_output));
        let mut help = format!("set PARAMS to the name of {wanted} of one of the device's drivers");
        let reason = match names.get(index).map(|name| (name, table.find(name))) {
            Some((name, found)) if names.len() == self.data.len() => match found {
                Some(point) => format!(
                    "point {} is a {} {}",
                    point.name,
                    point.data_type,
                    kind(point.is_output)
                ),
                None => format!("there is no point {:?}", String::from_utf8_lossy(name)),
            },
            _ => format!(
                "PARAMS names {} points, and the block takes {}",
                names.len(),
                self.data.len()
            ),
        };
        if self.is_group {
            help = format!(
                "list one input for each pin; IN_{} takes {wanted}, going by what it is connected to",
                index + 1
            );
        }
        Err(Diagnostic::error(codes::UNFIT_POINT, span, format!("block {}: {reason}", self.path))
            .help(help))
    }
}

impl Binding {
    pub fn new(
        image: &Arc<Image>,
        table: &Arc<Table>,
        spec: &ServiceSpec<'_>,
        is_output: bool,
    ) -> Result<Self, Diagnostic> {
        let (wish, params) =
            (Wish::of(spec.code, is_output, spec.path), pins::variable(spec, "PARAMS")?);
        let initial = pins::initial(spec, params);
        let (pins, cnf) = (Pins::new(spec)?, pins::event_output(spec, "CNF")?);
        wish.check(table, text(initial), spec.span)?;
        let mut looked_up = Vec::with_capacity(initial.bytes.len());
        looked_up.extend(text(initial));
        Ok(Self {
            watcher: image.watch(spec.waker.clone(), if is_output { 0 } else { wish.data.len() }),
            looked_up: (looked_up, image.revision()),
            image: image.clone(),
            table: table.clone(),
            pins,
            cnf,
            wish,
            params,
        })
    }

    /// Takes note of `PARAMS`. Returns whether a swap may have given it another meaning.
    pub fn is_outdated(&mut self, block: &dyn Block) -> bool {
        let (params, revision) = (text(block.value(self.params)), self.image.revision());
        let (known, known_revision) = &mut self.looked_up;
        let is_outdated =
            std::mem::replace(known_revision, revision) != revision || known != params;
        if is_outdated {
            known.clear();
            known.extend(params);
        }
        is_outdated
    }

    /// By the `PARAMS` that were last noted.
    pub fn point(&self, index: usize) -> Option<Arc<Point>> {
        self.wish.find(self.table.latest(), &self.looked_up.0, index).cloned()
    }

    pub fn has_points(&mut self, block: &dyn Block) -> bool {
        self.is_outdated(block);
        (0..self.wish.data.len()).all(|index| self.point(index).is_some())
    }

    /// Answers an INIT, and returns whether the block is bound from now on.
    pub fn initialise(&mut self, block: &mut dyn Block) -> bool {
        let status = match self.has_points(block) {
            _ if !block.flag(self.pins.qi) => Status::Terminated,
            true => Status::Ok,
            false => {
                block.notice("no point has this block's name, type and direction");
                Status::Unbound
            }
        };
        self.pins.answer(block, self.pins.inito, status);
        status == Status::Ok
    }

    /// Whether the block that this one replaces was bound, going by the variables.
    pub fn was_bound(&mut self, block: &dyn Block) -> bool {
        [Status::Ok, Status::BadQuality].into_iter().any(|own| self.pins.shows(block, own))
            && self.has_points(block)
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
