# usage: client.pl MODULE STEP NAME.  See check_client in preload.sh.
use strict;
use warnings;
use Fcntl;

my ($module, $step, $name) = @ARGV;
eval "require $module" or die $@;

my %records = map { ("key $_" => "value $_" x ($_ % 50 + 1)) } 1 .. 2000;
%records = (%records, "empty" => "", "\0\xff" => "\0", "large" => "x" x 100_000);

my %db;
sub attach { tie %db, $module, $name, shift, 0644 }

sub compare {
    my %copy = %db;
    keys %copy == keys %records or die "the count is wrong";
    $copy{$_} eq $records{$_} or die "$_ is wrong" for keys %records;
    defined $db{absent} and die "an absent key was found";
}

if ($step =~ /^write/) {
    # ODBM_File refuses O_CREAT for files that exist.
    attach(-e "$name.pag" ? O_RDWR : O_RDWR | O_CREAT) or die $!;
    $db{$_} = "old" for "gone", keys %records;
    $db{$_} = $records{$_} for keys %records;
    delete $db{gone};
    compare();
    kill KILL => $$ if $step eq "write-and-die";
} elsif ($step eq "read") {
    attach(O_RDONLY) or die $!;
    compare();
    if ($module eq "NDBM_File") {    # dbminit() cannot ask for a read-only handle
        eval { $db{new} = 1 };
        $@ =~ /No write permission/ or die "a write gave: $@";
    }
} elsif ($step eq "clear") {
    attach(O_RDWR) or die $!;
    while (my ($key) = each %db) {
        next if length($key) % 2;
        delete $db{$key};
        delete $records{$key} // die "$key came twice";
    }
    compare();
    %db = %records = ();
    compare();
} else {
    die "no such step";
}
untie %db;
