# usage: client.rb STEP NAME.  See check_client in preload.sh.
require "dbm"

step, name = ARGV
records = (1..2000).to_h { |n| ["key #{n}", "value #{n}" * (n % 50 + 1)] }
records.update("empty" => "", "\0" => "\0", "large" => "x" * 100_000)

def compare(db, records)
  raise "the records are wrong" unless db.to_hash == records && db.length == records.length
  raise "an absent key was found" if db.key?("absent")
end

def expect(error)
  yield
rescue error
  nil
else
  raise "there was no #{error}"
end

case step
when "write", "write-and-die"
  DBM.open(name, 0o644) do |db|
    db["gone"] = "old"
    db.update(records)
    raise "the deleted value is wrong" unless db.delete("gone") == "old"
    compare(db, records)
    Process.kill(:KILL, Process.pid) if step == "write-and-die"
  end
when "read"
  DBM.open(name, 0, DBM::READER) do |db|
    compare(db, records)
    expect(Errno::EPERM) { db["new"] = "1" }
  end
when "clear"
  DBM.open(name, 0) do |db|
    100.times do
      key, value = db.shift
      raise "#{key} is wrong" unless records.delete(key) == value
    end
    [db, records].each { |table| table.delete_if { |key, _| key.length.odd? } }
    compare(db, records)
    db.clear
    compare(db, {})
  end
else
  raise "no such step"
end
