//! Which items may define a name, as a hash table over the whole tree.

use super::{FileId, FileIndex, Item, Namespace};
use std::ops::Range;

#[derive(Clone, Copy, Default)]
struct Definition {
    key: u32,
    file: FileId,
    item: u32,
}

pub struct Definitions {
    /// By bucket, and in each by file.
    all: Vec<Definition>,
    /// Where each run of definitions with the same top bits of the key starts.
    buckets: Vec<u32>,
    /// A bit for the top bits of each macro's key: most words are no macro.
    macro_bits: Vec<u64>,
}

const MACRO_BITS: u32 = 23;

fn macro_bit(key: u32) -> (usize, u64) {
    let bit = key >> (32 - MACRO_BITS);
    (bit as usize / 64, 1 << (bit % 64))
}

const BUCKET_BITS: u32 = 18;

fn bucket(key: u32) -> usize {
    (key >> (32 - BUCKET_BITS)) as usize
}

impl Definitions {
    pub fn new(files: &[FileIndex]) -> Self {
        let ((all, buckets), macro_bits) = rayon::join(|| grouped(files), || macro_bits(files));
        Self {
            all,
            buckets,
            macro_bits,
        }
    }

    pub fn with_key(&self, key: u32, files: Range<FileId>) -> impl Iterator<Item = Item> + Clone {
        const FEW: usize = 32;
        let mut run =
            &self.all[self.buckets[bucket(key)] as usize..self.buckets[bucket(key) + 1] as usize];
        if run.len() > FEW && files.start > 0 {
            run = &run[run.partition_point(|definition| definition.file < files.start)..];
        }
        let found = run.iter().take_while(move |it| it.file < files.end);
        let found = found.filter(move |it| it.key == key && it.file >= files.start);
        found.map(|definition| (definition.file, definition.item))
    }

    /// The files that may define a macro whose name has this [`super::Operand::key`].
    pub fn macro_definers(&self, word: u32) -> impl Iterator<Item = FileId> {
        let key = Namespace::Macro.key_of_short(word);
        let (cell, bit) = macro_bit(key);
        let found = (self.macro_bits[cell] & bit != 0).then(|| self.with_key(key, 0..FileId::MAX));
        found.into_iter().flatten().map(|(file, _)| file)
    }
}

fn macro_bits(files: &[FileIndex]) -> Vec<u64> {
    let mut bits = vec![0; (1 << MACRO_BITS) / 64];
    for &(key, _) in files.iter().flat_map(|file| &file.names) {
        let (cell, bit) = macro_bit(key);
        bits[cell] |= bit * u64::from(Namespace::Macro.has(key));
    }
    bits
}

fn grouped(files: &[FileIndex]) -> (Vec<Definition>, Vec<u32>) {
    let mut starts = vec![0_u32; (1 << BUCKET_BITS) + 2];
    for &(key, _) in files.iter().flat_map(|file| &file.names) {
        starts[bucket(key) + 2] += 1;
    }
    for index in 1..starts.len() {
        starts[index] += starts[index - 1];
    }
    let mut definitions = vec![Definition::default(); starts[starts.len() - 1] as usize];
    for (file, indexed) in (0..).zip(files) {
        for &(key, item) in &indexed.names {
            let slot = &mut starts[bucket(key) + 1];
            definitions[*slot as usize] = Definition { key, file, item };
            *slot += 1;
        }
    }
    (definitions, starts)
}
