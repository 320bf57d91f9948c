//! The compiler's public face.

use std::sync::Arc;

use bumpless_model::st::ValueText;
use bumpless_model::{BlockType, Catalog, DataType, Declaration, Diagnostic, Elementary, Generic, Scope, Value};

use crate::signature::Specialization;
use crate::{BlockCode, Signature};

pub struct Compiler {
    catalog: Arc<Catalog>,
}

fn missing(span: &bumpless_model::Span) -> Diagnostic {
    Diagnostic::error("E0200", span, "this build has no front end")
}

impl Compiler {
    pub fn new(catalog: Arc<Catalog>) -> Self {
        Self { catalog }
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    pub fn signature(&self, block: &Arc<BlockType>) -> Result<Arc<Signature>, Vec<Diagnostic>> {
        Err(vec![missing(&block.name.span)])
    }

    pub fn infer(&self, _block: &Arc<BlockType>, known: &[Option<DataType>]) -> Vec<Option<DataType>> {
        known.to_vec()
    }

    pub fn compile(&self, block: &Arc<BlockType>, _: &Specialization) -> Result<Arc<BlockCode>, Vec<Diagnostic>> {
        Err(vec![missing(&block.name.span)])
    }

    pub fn constant(&self, value: &ValueText, _: &Scope, _: Option<&DataType>) -> Result<Value, Diagnostic> {
        Err(missing(&value.span))
    }

    pub fn check(&self, declaration: &Declaration) -> Vec<Diagnostic> {
        vec![missing(&declaration.name().span)]
    }
}

pub fn connectable(from: &DataType, to: &DataType) -> bool {
    from == to
}

pub fn default_type(_: Generic) -> DataType {
    Elementary::Dint.into()
}
