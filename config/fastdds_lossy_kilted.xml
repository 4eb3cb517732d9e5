<?xml version="1.0" encoding="UTF-8"?>
<!--
  Fast DDS 3 (Kilted) on a network that loses packets. On every computer of the fleet:
    export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/fastdds_lossy_kilted.xml
-->
<dds xmlns="http://www.eprosima.com">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>one_packet</transport_id>
        <type>UDPv4</type>
        <!-- A plan takes several packets. Cut up by DDS, only the lost ones are sent again;
             cut up by IP, one loss costs the whole plan. -->
        <maxMessageSize>1400</maxMessageSize>
      </transport_descriptor>
    </transport_descriptors>

    <participant profile_name="lossy" is_default_profile="true">
      <rtps>
        <userTransports>
          <transport_id>one_packet</transport_id>
        </userTransports>
        <useBuiltinTransports>false</useBuiltinTransports>
        <builtin>
          <discovery_config>
            <!-- Find each other again soon after a split. -->
            <leaseAnnouncement><sec>1</sec></leaseAnnouncement>
          </discovery_config>
        </builtin>
      </rtps>
    </participant>

    <data_writer profile_name="lossy" is_default_profile="true">
      <!-- A lost packet is noticed at the next DDS heartbeat, by default after 3 s. They are sent
           only while something is unacknowledged. -->
      <times>
        <heartbeat_period><sec>0</sec><nanosec>50000000</nanosec></heartbeat_period>
      </times>
      <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    </data_writer>
  </profiles>
</dds>
