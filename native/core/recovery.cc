// The pager's part in opening a store: replaying the log, and checking the result before any of it is
// written.
#include <vector>

#include "core/pager.h"

namespace isoplane {

StoreHeader Pager::HeaderOf(ConstBytes data) {
  if (data.size() < kPageBytes) ReportDamage("the data file has been cut short");
  const auto header = Load<StoreHeader>(data);
  if (header.magic != kStoreMagic) ReportDamage("the data file does not start as a store's does");
  if (header.version != kStoreVersion) {
    throw StoreError("UNKNOWN_VERSION", "its format is " + std::to_string(header.version) +
                                            ", and this release reads " + std::to_string(kStoreVersion));
  }
  if (header.checksum != ChecksumOf(header)) ReportDamage("the header fails its checksum");
  if (data.size() != std::size_t{header.data_pages} * kPageBytes)
    ReportDamage("the data file has changed its length");
  return header;
}

Pager::Pager(Bytes data, Bytes log, NvmCounters* counters)
    : data_(data), log_(log), counters_(counters), header_(HeaderOf(data)) {
  if (log.size() != std::size_t{header_.log_pages} * kPageBytes)
    ReportDamage("the log has changed its length");
  Recover();
  Verify();
  Keep();
}

std::optional<ConstBytes> Pager::RecordAt(ConstBytes rest) const {
  if (rest.size() < sizeof(LogHeader)) return std::nullopt;
  const auto header = Load<LogHeader>(rest);
  if (header.bytes < sizeof header || header.bytes > rest.size()) return std::nullopt;
  const ConstBytes record = rest.first(header.bytes);
  return header.checksum == ChecksumOfRecord(record) ? std::optional(record) : std::nullopt;
}

void Pager::StageRecord(ConstBytes record) {
  for (ConstBytes rest = record.subspan(sizeof(LogHeader)); !rest.empty();) {
    const LogEntry entry = rest.size() < sizeof(LogEntry) ? LogEntry{kAbsent, 0} : Load<LogEntry>(rest);
    if (entry.page >= header_.data_pages ||
        sizeof entry + std::popcount(entry.lines) * kLineBytes > rest.size()) {
      ReportDamage("a log record is malformed");
    }
    rest = rest.subspan(sizeof entry);
    const Bytes page = Stage(entry.page, entry.lines);
    ForEachRun(entry.lines, [&](std::size_t offset, std::size_t bytes) {
      Copy(rest.first(bytes), page.subspan(offset));
      rest = rest.subspan(bytes);
    });
  }
}

void Pager::Recover() {
  std::vector<ConstBytes> records;
  std::uint64_t last = 0;
  for (ConstBytes rest = log_; const auto record = RecordAt(rest);) {
    const std::uint64_t sequence = Load<LogHeader>(*record).sequence;
    if (!records.empty() && sequence != last + 1) break;
    records.push_back(*record);
    last = sequence;
    rest = rest.subspan((record->size() + kLineBytes - 1) / kLineBytes * kLineBytes);
  }
  // Data that is ahead of the log was made durable before the log was written over. What is left of the
  // old log would only take it back.
  const StoreState stored = committed();
  if (stored.checksum == ChecksumOf(stored) && stored.sequence > last) return;
  for (const ConstBytes record : records) StageRecord(record);
}

void Pager::Verify() {
  staged_ = Load<StoreState>(Latest(0).subspan(kStateOffset));
  const PageNumber first = FirstTreePage(header_.data_pages);
  if (staged_.checksum != ChecksumOf(staged_) || staged_.end_page < first ||
      staged_.end_page > header_.data_pages) {
    ReportDamage("the record of the last commit fails its checksum");
  }
  std::uint64_t total = 0;
  for (PageNumber page = first; page < staged_.end_page; page++) {
    const std::size_t place = kPageBytes + std::size_t{page} * sizeof total;
    const std::uint64_t sum = SumOf(Latest(page), std::uint64_t{page} * kPageBytes);
    if (sum != Load<std::uint64_t>(Latest(place / kPageBytes).subspan(place % kPageBytes))) {
      ReportDamage("page " + std::to_string(page) + " of the data file fails its checksum");
    }
    total += sum;
  }
  if (total != staged_.total_sum) ReportDamage("the pages are not all from the same commit");
}

}  // namespace isoplane
