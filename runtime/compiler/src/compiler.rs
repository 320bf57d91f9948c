//! The compiler's public calls, and its cache.

use std::sync::Arc;

use bumpless_model::diagnostic::has_errors;
use bumpless_model::st::{Direction, ValueText};
use bumpless_model::{
    BlockType, Catalog, DataType, Declaration, Diagnostic, Elementary, Generic, Scope, Span, Value,
};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::lower::{Globals, Lowered, Lowering};
use crate::problem;
use crate::signature::{PinType, Specialization};
use crate::{BlockCode, Signature, default_type};

/// The cache starts afresh when it holds this many types and specialisations, or this many bytes
/// of images. Requests from outside can name ever new members of a family.
const MAX_CACHED: usize = 20_000;
const MAX_CACHED_BYTES: usize = 512 << 20;

/// Compiles the types of one catalog. Equal requests give the same `Arc`.
pub struct Compiler {
    catalog: Arc<Catalog>,
    globals: Globals,
    cache: Mutex<Cache>,
}

#[derive(Default)]
struct Cache {
    by_name: FxHashMap<String, Vec<Known>>,
    count: usize,
    bytes: usize,
}

struct Known {
    block: Arc<BlockType>,
    signature: Option<Arc<Signature>>,
    codes: FxHashMap<Specialization, Arc<BlockCode>>,
}

impl Cache {
    fn of(&mut self, block: &Arc<BlockType>) -> &mut Known {
        if self.count > MAX_CACHED || self.bytes > MAX_CACHED_BYTES {
            *self = Self::default();
        }
        let namesakes = self.by_name.entry(block.name.text.clone()).or_default();
        let same =
            namesakes.iter().position(|own| Arc::ptr_eq(&own.block, block) || own.block == *block);
        let index = same.unwrap_or_else(|| {
            self.count += 1;
            namesakes.push(Known {
                block: block.clone(),
                signature: None,
                codes: FxHashMap::default(),
            });
            namesakes.len() - 1
        });
        &mut namesakes[index]
    }
}

impl Compiler {
    pub fn new(catalog: Arc<Catalog>) -> Self {
        Self { catalog, globals: Globals::default(), cache: Mutex::default() }
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// Gives a result only if no diagnostic is an error.
    fn lower<T>(
        &self,
        scope: &Arc<Scope>,
        span: &Span,
        lower: impl FnOnce(&mut Lowering<'_>) -> Lowered<T>,
    ) -> (Option<T>, Vec<Diagnostic>) {
        let mut lowering = Lowering::new(&self.catalog, &self.globals, scope.clone(), span);
        let result = lower(&mut lowering).ok();
        let mut diagnostics = lowering.into_diagnostics();
        if result.is_none() && !has_errors(&diagnostics) {
            let problem::Problem(code, help) = problem::TOO_LARGE;
            diagnostics.push(Diagnostic::error(code, span, "this cannot be compiled").help(help));
        }
        (result.filter(|_| !has_errors(&diagnostics)), diagnostics)
    }

    pub fn signature(&self, block: &Arc<BlockType>) -> Result<Arc<Signature>, Vec<Diagnostic>> {
        if let Some(known) = &self.cache.lock().of(block).signature {
            return Ok(known.clone());
        }
        let (signature, diagnostics) =
            self.lower(&block.scope, &block.name.span, |own| own.signature(block));
        let signature = signature.ok_or(diagnostics)?;
        Ok(self.cache.lock().of(block).signature.get_or_insert(signature.into()).clone())
    }

    /// The pins' types, with those added that follow from the `known` ones. An output stays open if
    /// any type of its class would do, as for a count.
    pub fn infer(
        &self,
        block: &Arc<BlockType>,
        known: &[Option<DataType>],
    ) -> Vec<Option<DataType>> {
        let mut types = self.infer_all(block, known);
        types.resize(known.len(), None);
        types
    }

    /// The internal variables follow the pins. Errors are left for `compile` to report.
    fn infer_all(
        &self,
        block: &Arc<BlockType>,
        known: &[Option<DataType>],
    ) -> Vec<Option<DataType>> {
        let Ok(signature) = self.signature(block) else { return known.to_vec() };
        Lowering::new(&self.catalog, &self.globals, block.scope.clone(), &block.name.span)
            .infer(block, &signature, known)
    }

    /// Warnings are left to [`Self::check`], unless there are errors too.
    pub fn compile(
        &self,
        block: &Arc<BlockType>,
        specialization: &Specialization,
    ) -> Result<Arc<BlockCode>, Vec<Diagnostic>> {
        if let Some(known) = self.cache.lock().of(block).codes.get(specialization) {
            return Ok(known.clone());
        }
        let (code, diagnostics) = self.build(block, specialization);
        let code = code.ok_or(diagnostics)?;
        let mut cache = self.cache.lock();
        cache.count += 1;
        cache.bytes += code.image.len() + code.constants.len();
        Ok(cache.of(block).codes.entry(specialization.clone()).or_insert(code.into()).clone())
    }

    fn build(
        &self,
        block: &Arc<BlockType>,
        specialization: &Specialization,
    ) -> (Option<BlockCode>, Vec<Diagnostic>) {
        let mut types = Vec::new();
        let pins = self.signature(block).map_or(0, |signature| signature.pins.len());
        types.resize(pins, None);
        for (pin, data_type) in specialization.pin_types.iter().filter(|(pin, _)| *pin < pins) {
            types[*pin] = Some(data_type.clone());
        }
        if Lowering::has_generic_internals(block) {
            types.extend(self.infer_all(block, &types).into_iter().skip(pins));
        }
        self.lower(&block.scope, &block.name.span, |own| own.block(block, specialization, &types))
    }

    /// The value of a parameter. It must fit the expected type, but a string is widened to fit it.
    pub fn constant(
        &self,
        value: &ValueText,
        scope: &Scope,
        expected: Option<&DataType>,
    ) -> Result<Value, Diagnostic> {
        let (result, diagnostics) =
            self.lower(&scope.clone().into(), &value.span, |own| own.parameter(value, expected));
        result.ok_or_else(|| {
            let mut errors = diagnostics.into_iter().filter(Diagnostic::is_error);
            errors.next().unwrap_or_else(|| {
                Diagnostic::error(problem::BAD_VALUE.0, &value.span, "this is no value")
            })
        })
    }

    /// The errors and warnings of a declaration on its own. The network of a composite is the
    /// linker's to check.
    pub fn check(&self, declaration: &Declaration) -> Vec<Diagnostic> {
        let check = |check: &dyn Fn(&mut Lowering<'_>)| {
            let checked = self.lower(declaration.scope(), &declaration.name().span, |own| {
                check(own);
                Ok(())
            });
            checked.1
        };
        match declaration {
            Declaration::Block(block) => best_case(|preferred| self.check_block(block, preferred)),
            Declaration::Function(function) => {
                best_case(|preferred| check(&|own| own.check_function(function, preferred)))
            }
            Declaration::Adapter(adapter) => check(&|own| own.check_adapter(&adapter.interface)),
            Declaration::DataType(data_type) => check(&|own| drop(own.define(data_type))),
            Declaration::Constants(constants) => check(&|own| own.check_constants(constants)),
        }
    }

    fn check_block(&self, block: &Arc<BlockType>, preferred: &DataType) -> Vec<Diagnostic> {
        let Ok(signature) = self.signature(block) else {
            return self.build(block, &Specialization::default()).1;
        };
        let choose = |class: Generic| {
            if preferred.is(class) { preferred.clone() } else { default_type(class) }
        };
        let generic =
            signature.pins.iter().enumerate().filter_map(|(pin, own)| match own.pin_type {
                // An array that is given no type keeps the elements that it declares.
                PinType::Generic(Generic::Derived) | PinType::Concrete(_) => None,
                PinType::Generic(class) => Some((pin, own.direction, choose(class))),
            });
        let generic: Vec<_> = generic.collect();
        let mut types = vec![None; signature.pins.len()];
        for (pin, _, data_type) in generic.iter().filter(|own| own.1 != Direction::Output) {
            types[*pin] = Some(data_type.clone());
        }
        if !generic.is_empty() {
            types = self.infer(block, &types);
        }
        let pin_types =
            generic.into_iter().map(|(pin, _, chosen)| (pin, types[pin].take().unwrap_or(chosen)));
        self.build(block, &Specialization { pin_types: pin_types.collect(), feeds: Vec::new() }).1
    }
}

/// Generic code is sound if it compiles for some types. Gives the diagnostics of the best try.
fn best_case(check: impl Fn(&DataType) -> Vec<Diagnostic>) -> Vec<Diagnostic> {
    use Elementary::*;
    let errors =
        |diagnostics: &[Diagnostic]| diagnostics.iter().filter(|own| own.is_error()).count();
    let mut best = check(&Dint.into());
    let others = [Lreal, Lword, Time].map(DataType::from).into_iter();
    for preferred in others.chain([DataType::STRING, default_type(Generic::Derived)]) {
        let depends_on_types =
            |own: &Diagnostic| [problem::MISMATCH.0, problem::OUT_OF_RANGE.0].contains(&&*own.code);
        if !best.iter().any(depends_on_types) {
            break;
        }
        let other = check(&preferred);
        if errors(&other) < errors(&best) {
            best = other;
        }
    }
    best
}
