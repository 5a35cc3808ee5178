//! Steps through a JPEG's scans one row of coding units at a time.
//!
//! A scan refines only what earlier scans gave the same block. So each scan gets a reader of its
//! own, and a row is finished by all of them before the next is begun.

use libjpeg_turbo_rs::{
    FrameHeader, ScanHeader,
    common::huffman_table::HuffmanTable,
    decode::{bitstream::BitReader, huffman, marker::ScanInfo, progressive},
};

use super::coded::Coded;
use crate::{ErrorKind, error::Result};

pub(super) type Block = [i16; 64];

/// One component's blocks in a row of coding units.
#[derive(Clone)]
pub(super) struct Component {
    /// Blocks across and down in each unit.
    pub across: usize,
    pub down: usize,
    /// Blocks across and down that hold part of the image; a lone component codes no others.
    used: (usize, usize),
    pub blocks: Vec<Block>,
}

impl Component {
    /// Blocks in one line.
    pub fn stride(&self) -> usize {
        self.blocks.len() / self.down
    }
}

/// The coefficients of one row of coding units.
#[derive(Clone)]
pub(super) struct Coefficients {
    pub components: Vec<Component>,
    /// The most blocks that any component has in a unit, across and down.
    pub unit: (usize, usize),
    units_across: usize,
    rows: usize,
}

impl Coefficients {
    pub fn new(frame: &FrameHeader) -> Result<Self> {
        let sampling: Vec<(usize, usize)> = match &frame.components[..] {
            // Sampling factors are relative, so they mean nothing for one component.
            [_] => vec![(1, 1)],
            all => all
                .iter()
                .map(|c| (c.horizontal_sampling.into(), c.vertical_sampling.into()))
                .collect(),
        };
        let unit = sampling.iter().fold((1, 1), |(x, y), c| (c.0.max(x), c.1.max(y)));
        if sampling.iter().any(|&(x, y)| !unit.0.is_multiple_of(x) || !unit.1.is_multiple_of(y)) {
            return Err(ErrorKind::Unsupported("JPEG with fractional sampling".into()));
        }
        let (width, height) = (frame.width(), frame.height());
        let (units_across, rows) = (width.div_ceil(8 * unit.0), height.div_ceil(8 * unit.1));
        let component = |&(across, down): &(usize, usize)| Component {
            across,
            down,
            used: ((width * across).div_ceil(8 * unit.0), (height * down).div_ceil(8 * unit.1)),
            blocks: vec![[0; 64]; units_across * across * down],
        };
        Ok(Self { components: sampling.iter().map(component).collect(), unit, units_across, rows })
    }

    /// The number of rows of units in the image.
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn clear(&mut self) {
        self.components.iter_mut().for_each(|c| c.blocks.as_flattened_mut().fill(0));
    }
}

/// What a scan adds to each block.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    Everything,
    DcFirst,
    DcRefine,
    AcFirst,
    AcRefine,
}

/// One component in a scan.
struct Member<'a> {
    component: usize,
    dc: &'a HuffmanTable,
    ac: &'a HuffmanTable,
    prediction: i16,
}

pub(super) struct Scan<'a> {
    coded: Coded<'a>,
    cursor: Cursor<'a>,
}

/// Where a scan has got to, apart from its place in the bytes.
struct Cursor<'a> {
    header: &'a ScanHeader,
    pass: Pass,
    members: Vec<Member<'a>>,
    /// How many more blocks have nothing new.
    empty_run: u16,
    restart_interval: u16,
    since_restart: u16,
}

impl<'a> Scan<'a> {
    pub fn new(coded: Coded<'a>, frame: &FrameHeader, info: &'a ScanInfo) -> Result<Self> {
        let header = &info.header;
        let pass = match (frame.is_progressive, header.spec_start, header.succ_high) {
            (false, ..) => Pass::Everything,
            (true, 0, 0) => Pass::DcFirst,
            (true, 0, _) => Pass::DcRefine,
            (true, _, 0) => Pass::AcFirst,
            (true, ..) => Pass::AcRefine,
        };
        let invalid = || ErrorKind::damaged("a scan header is invalid");
        if frame.is_progressive && header.succ_low > 13 {
            return Err(invalid());
        }
        let mut members: Vec<Member<'a>> = Vec::new();
        for selector in &header.components {
            // Some cameras give every component the same id.
            let is_free = |index: &usize| members.iter().all(|member| member.component != *index);
            let component = (0..frame.components.len())
                .filter(is_free)
                .find(|&index| frame.components[index].id == selector.component_id);
            let dc = table(&info.dc_huffman_tables, selector.dc_table_index, 0);
            let ac = table(&info.ac_huffman_tables, selector.ac_table_index, 2);
            members.push(Member {
                component: component.ok_or_else(invalid)?,
                dc,
                ac,
                prediction: 0,
            });
        }
        let restart_interval = info.restart_interval;
        let cursor =
            Cursor { header, pass, members, empty_run: 0, restart_interval, since_restart: 0 };
        Ok(Self { coded, cursor })
    }

    /// The first component that it codes.
    pub fn component(&self) -> usize {
        self.cursor.members.first().map_or(0, |member| member.component)
    }

    /// Adds this scan's share to row number `row` of coding units.
    pub fn decode_row(&mut self, row: usize, coefficients: &mut Coefficients) -> Result<()> {
        let blocks = coefficients.components.iter().map(|component| component.blocks.len()).sum();
        let cursor = &mut self.cursor;
        self.coded.read(blocks, |bits| match &cursor.members[..] {
            [only] => cursor.lone_row(bits, row, &mut coefficients.components[only.component]),
            _ => cursor.interleaved_row(bits, coefficients),
        })
    }
}

impl Cursor<'_> {
    fn lone_row(
        &mut self,
        bits: &mut BitReader<'_>,
        row: usize,
        component: &mut Component,
    ) -> Result<()> {
        let (across, down) = component.used;
        let (lines, stride) = (down.saturating_sub(row * component.down), component.stride());
        for line in component.blocks.chunks_exact_mut(stride).take(lines) {
            for block in &mut line[..across] {
                self.begin_unit(bits)?;
                self.decode_block(bits, 0, block)?;
            }
        }
        Ok(())
    }

    fn interleaved_row(
        &mut self,
        bits: &mut BitReader<'_>,
        coefficients: &mut Coefficients,
    ) -> Result<()> {
        let units = coefficients.units_across;
        for unit in 0..units {
            self.begin_unit(bits)?;
            for member in 0..self.members.len() {
                let component = &mut coefficients.components[self.members[member].component];
                for line in 0..component.down {
                    let first = (line * units + unit) * component.across;
                    for block in &mut component.blocks[first..][..component.across] {
                        self.decode_block(bits, member, block)?;
                    }
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn begin_unit(&mut self, bits: &mut BitReader<'_>) -> Result<()> {
        if self.restart_interval == 0 {
            return Ok(());
        }
        if self.since_restart == self.restart_interval {
            if bits.insufficient_data() {
                return Err(ErrorKind::truncated());
            }
            bits.reset();
            self.members.iter_mut().for_each(|member| member.prediction = 0);
            (self.empty_run, self.since_restart) = (0, 0);
        }
        self.since_restart += 1;
        Ok(())
    }

    #[inline(always)]
    fn decode_block(
        &mut self,
        bits: &mut BitReader<'_>,
        member: usize,
        block: &mut Block,
    ) -> Result<()> {
        let Member { dc, ac, prediction, .. } = &mut self.members[member];
        let run = &mut self.empty_run;
        let &ScanHeader { spec_start: first, spec_end: last, succ_low: shift, .. } = self.header;
        match self.pass {
            Pass::Everything => {
                *prediction = prediction.wrapping_add(huffman::decode_dc_coefficient(bits, dc)?);
                block[0] = *prediction;
                huffman::decode_ac_coefficients(bits, ac, block)?;
            }
            Pass::DcFirst => progressive::decode_dc_first(bits, dc, prediction, block, shift)?,
            Pass::DcRefine => progressive::decode_dc_refine(bits, block, shift)?,
            Pass::AcFirst => {
                progressive::decode_ac_first(bits, ac, block, first, last, shift, run)?
            }
            // With nothing to refine, this spares a walk through 63 zeros.
            Pass::AcRefine if *run > 0 && is_flat(block) => *run -= 1,
            Pass::AcRefine => {
                progressive::decode_ac_refine(bits, ac, block, first, last, shift, run)?
            }
        }
        Ok(())
    }
}

/// A scan's Huffman table. Motion JPEG frames leave out the standard ones, which start at `standard`.
fn table(
    tables: &[Option<std::sync::Arc<HuffmanTable>>],
    index: u8,
    standard: usize,
) -> &HuffmanTable {
    let own = tables.get(usize::from(index)).and_then(Option::as_deref);
    let all = libjpeg_turbo_rs::common::huffman_table::std_huffman_tables;
    own.unwrap_or_else(|| &all()[standard + usize::from(index.min(1))])
}

/// Whether a block is all one value.
#[inline(always)]
pub(super) fn is_flat(block: &Block) -> bool {
    let words: [u64; 16] = bytemuck::cast(*block);
    words[1..].iter().fold(u64::from_le(words[0]) >> 16, |all, word| all | word) == 0
}
