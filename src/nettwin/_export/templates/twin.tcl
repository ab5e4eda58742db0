# One bulk TCP flow over a nettwin twin, whose numbers are read from twin.txt beside this script.
#     ns twin.tcl ?PROTOCOL? ?SECONDS? ?SEED?
# Prints one line of JSON: the flow's throughput, p95 one-way delay and loss, counted in IP packets.

set PROTOCOLS {cubic reno vegas bic highspeed htcp hybla illinois lp scalable veno westwood yeah}
set ACK_BYTES 52
set NO_LIMIT_BPS 1e11
set TICK_S 0.002
set GRACE_S 0.5

proc refuse {message} {
    puts stderr "twin: $message"
    exit 2
}

proc read_twin {path} {
    if {[catch {open $path} file]} {refuse "cannot read $path; keep it beside the script"}
    while {[gets $file line] >= 0} {
        set words [regexp -all -inline {\S+} $line]
        if {[llength $words] == 0 || [string index [lindex $words 0] 0] eq "#"} continue
        set ::twin([lindex $words 0]) [lrange $words 1 end]
    }
    close $file
}

proc has {name} {info exists ::twin($name)}
proc get {name} {if {[has $name]} {return $::twin($name)} else {return 0}}
proc uniform {} {$::defaultRNG uniform 0 1}
proc after_s {wait_s args} {$::ns at [expr {[$::ns now] + $wait_s}] $args}

# When a repeating rate series has carried `bytes`. From call to call, `bytes` must not fall.
proc time_of {series bytes} {
    upvar #0 cursor($series) step carried($series) carried twin($series.rates) rates
    if {![info exists step]} {set step 0; set carried 0.0}
    set step_s [get $series.step_s]
    while 1 {
        set rate [lindex $rates [expr {$step % [llength $rates]}]]
        if {$rate > 0 && $carried + $rate * $step_s >= $bytes} break
        set carried [expr {$carried + $rate * $step_s}]
        incr step
    }
    expr {$step * $step_s + ($bytes - $carried) / $rate}
}

# ns-2 fixes a packet's transmission time when it starts. So at each tick the link gets the rate at which
# a packet that starts now ends when the series says, which also carries it over an outage.
proc follow_series {wire series packet_bytes tick offered} {
    upvar #0 twin($series.rates) rates
    set ticks [expr {int(ceil([get $series.step_s] / $::TICK_S))}]
    set tick_s [expr {[get $series.step_s] / $ticks}]
    set takes_s [expr {[time_of $series [expr {$offered + $packet_bytes}]] - $tick * $tick_s}]
    $wire set bandwidth_ [expr {8 * $packet_bytes / $takes_s}]
    set offered [expr {$offered + $tick_s * [lindex $rates [expr {$tick / $ticks % [llength $rates]}]]}]
    after_s $tick_s follow_series $wire $series $packet_bytes [incr tick] $offered
}

proc total {weights} {tcl::mathop::+ 0.0 {*}$weights}

# The Markov chain of delay and loss: enter a state picked by its weight, and leave it some time later.
proc enter_state {name errors weights} {
    set mark [expr {[uniform] * [total $weights]}]
    for {set state 0} {$state + 1 < [llength $weights] && $mark >= [lindex $weights $state]} {incr state} {
        set mark [expr {$mark - [lindex $weights $state]}]
    }
    set kept [expr {(1 - [get $name.loss_rate]) * (1 - [lindex [get $name.chain.loss_rates] $state])}]
    $errors set rate_ [expr {1 - $kept}]
    set symbol [lindex [get $name.chain.symbols] $state]
    if {$symbol != $::symbol($name)} {
        set ::symbol($name) $symbol
        draw_delay $name
    }
    set jumps [get $name.chain.jumps.$state]
    if {[total $jumps] > 0} {
        after_s [expr {-log(1 - [uniform]) / [total $jumps]}] enter_state $name $errors $jumps
    }
}

proc draw_delay {name} {
    set delays_s [get $name.chain.delays_s.$::symbol($name)]
    set extra_s [lindex $delays_s [expr {int([uniform] * [llength $delays_s])}]]
    $::wire($name) set delay_ [expr {[get $name.delay_s] + $extra_s}]
}

proc every {interval_s args} {
    {*}$args
    after_s $interval_s every $interval_s {*}$args
}

# A little jitter stops flows that share a full queue from locking into phases.
proc jitter {name} {$::wire($name) set delay_ [expr {[get $name.delay_s] + 1e-4 * [uniform]}]}

proc token_bucket {rate burst_bytes queue_packets} {
    TBF set debug_ 0  ;# ns-2 lacks this default, and warns of it
    set bucket [new TBF]
    $bucket set rate_ [expr {8 * $rate}]
    $bucket set bucket_ [expr {int(8 * $burst_bytes)}]
    $bucket set qlen_ $queue_packets
    return $bucket
}

proc buffer_packets {name packet_bytes} {
    set limits 10000000
    if {[has $name.buffer_packets]} {lappend limits [get $name.buffer_packets]}
    if {[has $name.buffer_bytes]} {lappend limits [expr {[get $name.buffer_bytes] / $packet_bytes}]}
    # The limit includes the packet being sent, and a limit of 1 would drop everything.
    expr {max(2, [tcl::mathfunc::min {*}$limits])}
}

# The RED of Floyd and Jacobson's paper, for the next link made. Its thresholds are in packets of this size.
proc configure_red {numbers packet_bytes} {
    lassign [lrange $numbers 5 end] min_bytes max_bytes probability weight
    Queue/RED set mean_pktsize_ $packet_bytes
    # A threshold of 0 would ask ns-2 to choose one.
    Queue/RED set thresh_ [expr {max(1.0, $min_bytes) / double($packet_bytes)}]
    Queue/RED set maxthresh_ [expr {$max_bytes / double($packet_bytes)}]
    Queue/RED set linterm_ [expr {1.0 / $probability}]
    Queue/RED set q_weight_ $weight
    Queue/RED set gentle_ false
    Queue/RED set wait_ false
}

# Random loss, a policer, a queue, then a delay. Returns the entrance of the queue.
proc add_link {name from to packet_bytes} {
    global ns
    set shaped [has $name.burst_bytes]
    set bps [expr {[has $name.rate] && !$shaped ? 8 * [get $name.rate] : $::NO_LIMIT_BPS}]
    set kind DropTail
    if {[has $name.queue]} {
        set kind RED
        configure_red [get $name.queue] $packet_bytes
    }
    $ns simplex-link $from $to $bps [get $name.delay_s] $kind
    set link [$ns link $from $to]
    set wire [set ::wire($name) [$link link]]
    $wire set avoidReordering_ true
    set limit [buffer_packets $name $packet_bytes]
    $ns queue-limit $from $to [expr {$bps < $::NO_LIMIT_BPS ? $limit : 10000000}]
    if {$shaped} {$link add-to-head [token_bucket [get $name.rate] [get $name.burst_bytes] $limit]}
    set entrance [[$link head] target]
    if {[has $name.policer.rate]} {
        $link add-to-head [token_bucket [get $name.policer.rate] [get $name.policer.burst_bytes] 0]
    }
    set errors [new ErrorModel]
    $errors unit pkt
    $errors ranvar [new RandomVariable/Uniform]
    $errors set rate_ [get $name.loss_rate]
    $errors drop-target [new Agent/Null]
    $link add-to-head $errors
    if {[has $name.series.rates]} {follow_series $wire $name.series $packet_bytes 0 0.0}
    if {[has $name.chain.start]} {
        set ::symbol($name) -1
        enter_state $name $errors [get $name.chain.start]
        every [get $name.chain.interval_s] draw_delay $name
    } elseif {$name eq "reverse"} {
        every $::TICK_S jitter $name
    }
    return $entrance
}

proc add_flow {cc id start_s end_s window_bytes {size_bytes 0}} {
    global ns
    set tcp [new Agent/TCP/Linux]
    $tcp set fid_ $id
    $tcp set timestamps_ true
    $tcp set packetSize_ [expr {[get packet_bytes] - 50}]  ;# ns-2 adds 40 bytes, and 10 for timestamps
    $tcp set window_ [expr {$window_bytes / [get packet_bytes]}]
    $tcp set windowInit_ [expr {min(10, [$tcp set window_])}]
    # There is no handshake, whose round trip would have set the first timeout to three times itself.
    $tcp set rtxcur_init_ [expr {max(1, 3 * ([get forward.delay_s] + [get reverse.delay_s]))}]
    # These senders count ACKs where today's Linux counts packets, so ACKs are delayed only if they queue.
    set sink [new [expr {[has reverse.rate] ? "Agent/TCPSink/Sack1/DelAck" : "Agent/TCPSink/Sack1"}]]
    $sink set interval_ 0.04
    $sink set packetSize_ $::ACK_BYTES
    $sink set ts_echo_rfc1323_ true
    $ns attach-agent $::sender $tcp
    $ns attach-agent $::receiver $sink
    $ns connect $tcp $sink
    $ns at 0 "$tcp select_ca $cc"
    if {$cc eq "cubic"} {
        # Today's values, in place of those of Linux 2.6.22.
        $ns at 0 "$tcp set_ca_param cubic beta 717; $tcp set_ca_param cubic max_increment 100000"
    }
    set source [$tcp attach-app FTP]
    set packets [expr {($size_bytes + [get packet_bytes] - 1) / [get packet_bytes]}]
    $ns at $start_s [expr {$packets ? "$source produce [expr {min($packets, 1 << 30)}]" : "$source start"}]
    $ns at [expr {max($start_s, $end_s)}] "$source stop"
    return $tcp
}

proc add_cross_flows {duration_s} {
    set rtt_s [expr {[get forward.delay_s] + [get reverse.delay_s]}]
    foreach cc $::PROTOCOLS {
        if {![has cross.$cc]} continue
        foreach {start_s end_s period_s size_bytes - - -} [get cross.$cc] {
            if {$period_s == 0} {set period_s $duration_s}
            for {set at_s 0} {$at_s + $start_s < $duration_s} {set at_s [expr {$at_s + $period_s}]} {
                add_flow $cc 2 [expr {$at_s + $start_s + [uniform] * $rtt_s}] [expr {$at_s + $end_s}] \
                    [get cross_window_bytes] $size_bytes
            }
        }
    }
}

# Replayed cross traffic goes straight into the queue, past the random loss and the policer.
proc add_replay {entrance} {
    set udp [new Agent/UDP]
    set sink [new Agent/Null]
    $udp set packetSize_ [get packet_bytes]
    $::ns attach-agent $::sender $udp
    $::ns attach-agent $::receiver $sink
    $::ns connect $udp $sink
    $udp target $entrance
    replay_next $udp [expr {[uniform] * [get packet_bytes]}]
}

proc replay_next {udp bytes} {
    set at_s [expr {max([$::ns now], [time_of forward.replay $bytes])}]
    $::ns at $at_s "$udp send [get packet_bytes]; replay_next $udp [expr {$bytes + [get packet_bytes]}]"
}

# Log the packets that leave `connector`.
proc tap {connector kind log} {
    set trace [new Trace/$kind]
    $trace attach $log
    $trace target [$connector target]
    $connector target $trace
}

# Packets sent after the last one that arrived may still be under way, and are left out.
proc report {log duration_s} {
    flush $log
    seek $log 0
    lassign {0 0 0 0 0 0 {}} packets sent_bytes counted counted_bytes delivered_bytes last_s delays_s
    while {[gets $log line] >= 0} {
        lassign [split $line] event time_s - - - bytes - flow - - - id
        if {$flow != 1 || $bytes < [get packet_bytes] - 10} continue
        if {$event eq "+" && $time_s <= $duration_s} {
            set sent($id) [list $time_s [incr packets] [incr sent_bytes $bytes]]
        } elseif {$event eq "r" && [info exists sent($id)]} {
            lassign $sent($id) sent_s counted counted_bytes
            unset sent($id)
            if {$delivered_bytes == 0} {set first_s $time_s}
            set last_s $time_s
            incr delivered_bytes $bytes
            lappend delays_s [expr {$time_s - $sent_s}]
        }
    }
    if {$delivered_bytes == 0} {
        lassign [list $packets 0 null [expr {$packets > 0}]] counted mbps p95 loss
    } else {
        set mbps [expr {$last_s > $first_s ? $delivered_bytes * 8e-6 / ($last_s - $first_s) : 0}]
        set rank [expr {round(0.95 * ([llength $delays_s] - 1))}]
        set p95 [format %f [expr {1e3 * [lindex [lsort -real $delays_s] $rank]}]]
        set loss [expr {1 - double($delivered_bytes) / $counted_bytes}]
    }
    puts [format {{"packets": %d, "throughput_mbps": %f, "p95_delay_ms": %s, "loss_rate": %f}} \
        $counted $mbps $p95 $loss]
    exit 0
}

read_twin [file join [file dirname [info script]] twin.txt]
lassign [concat $argv [lrange [list cubic [get duration_s] [get seed]] [llength $argv] end]] cc duration_s seed
if {$cc ni $PROTOCOLS} {refuse "unknown protocol $cc; choose from [join $PROTOCOLS {, }]"}
if {![string is double -strict $duration_s] || $duration_s <= 0} {
    refuse "the duration must be a positive number of seconds, such as 30"
}
if {![regexp {^(0|[1-9]\d*)$} $seed]} {refuse "the seed must be a whole number"}

remove-all-packet-headers
add-packet-header Flags IP TCP RTP
set ns [new Simulator]
$ns use-scheduler Heap
$defaultRNG seed [expr {1 + ($seed + 1) * 48271 % 2147483646}]  ;# a seed of 0 would mean the clock
set sender [$ns node]
set receiver [$ns node]
set entrance [add_link forward $sender $receiver [get packet_bytes]]
add_link reverse $receiver $sender $ACK_BYTES
set log [file tempfile]
tap [add_flow $cc 1 0 $duration_s [get window_bytes]] Enque $log
tap $wire(forward) Recv $log
add_cross_flows $duration_s
if {[has forward.replay.rates]} {add_replay $entrance}
$ns at [expr {$duration_s + $GRACE_S + [get forward.delay_s]}] [list report $log $duration_s]
$ns run
