"""The words that agencies put in headers, in lower case and without accents."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    """The words of a name, in lower case and without accents.

    >>> words_of("ZählstelleID (5min)")
    ('zahlstelle', 'id', '5', 'min')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return tuple(re.findall(r"[^\W\d_]+|\d+|%", plain))


def vocabulary(text: str) -> frozenset[str]:
    """The set of words in a text, as `words_of` spells them."""
    return frozenset(words_of(text))


FILLER = vocabulary("""
    of the per in at for de del des du la le el der pro van di d n nb num qt traffic trafic trafico
    local lokal locale measured measurement mesure data raw carriageway mainline vd fk
""")
NAME = vocabulary("name nom nombre naam nome namn navn nimi bezeichnung libelle")
NUMBER = vocabulary("no nr number nummer numero")  # of a thing, or of how many
IDENTIFIER = NAME | NUMBER | vocabulary("id ids uid identifier identifiant code codigo key ref seq")
STATION = vocabulary("""
    station stations stn sta site location loc sensor counter vds atr tmu scats tms segment link
    intersection int junction signal device controller cosit countline camera zählstelle zaehlstelle
    zählstellen messstelle messquerschnitt mq zst standort knoten anlage capteur compteur poste
    tronçon estación estação punto ponto ubicación stazione postazione sensore meetpunt telpunt
    locatie meetlocatie mätplats tellepunkt målested piste stacja stanice станция пункт датчик
    地点 観測地点 站点 지점 지점번호 messpunkt
""")
ROAD = vocabulary("road roadway street route highway strasse rue calle via straat")
DETECTOR = vocabulary("""
    detector det loop channel chan ch detektor schleife kanal détecteur boucle espira spira lus
    approach movement leg arm детектор
""")
DIRECTION = vocabulary("""
    direction dir heading bound travel cardinal richtung fahrtrichtung ri sens sentido dirección
    direzione richting riktning retning suunta kierunek směr направление 方向 방향
""")
COMPASS = vocabulary("""
    nb sb eb wb north south east west northbound southbound eastbound westbound inbound outbound
    in out nord süd ost sud est ouest norte sur este oeste
    nbl nbt nbr nbu sbl sbt sbr sbu ebl ebt ebr ebu wbl wbt wbr wbu
""")
LANE = vocabulary("""
    lane lanes ln spur fahrspur fahrstreifen fs voie carril faixa corsia rijstrook körfält felt
    kaista pas полоса 車線 车道
""")
CLASS = vocabulary("""
    class classes cls classification category bin fhwa klasse fahrzeugklasse fahrzeugart
    fahrzeugtyp classe clase categoría catégorie categorie voertuigcategorie
""")
VEHICLE_KIND = vocabulary("""
    car cars truck trucks lorry lorries bus buses coach coaches van vans motorcycle motorcycles
    motorbike motorbikes bike bikes bicycles hgv hgvs lgv lgvs ogv light heavy medium short long
    small large other others trailers unclassified not classed pkw lkw krad sv vl pl ligeros
    pesados leggeri pesanti
""")
AXLE = vocabulary("axle axles axl")
TOTAL = vocabulary("""
    total totals tot sum subtotal all combined both gesamt summe insgesamt alle totale totaal
    totalt suma somme tous yhteensä razem celkem итого всего 合計 合计 합계
""")
SUMMARY = TOTAL | vocabulary("average avg mean max maximum min minimum peak mittel moyenne media")
COUNT = vocabulary("""
    count counts cnt volume volumes vol flow flows vehicles vehicle veh vehs vph actuations
    intensity anz anzahl kfz qkfz fahrzeuge verkehrsstärke verkehrsmenge menge zählung zählwert
    belastung débit comptage véhicules intensidad vehículos conteo aforo volumen flujo contagem
    fluxo veículos flusso veicoli conteggio transiti intensiteit aantal voertuigen antal antall
    flöde trafikkmengde volum määrä liikennemäärä natężenie liczba intenzita počet количество
    интенсивность 交通量 台数 流量 车流量 교통량
""")
# What agencies often, but not always, give in vehicles an hour.
RATE = vocabulary("""
    rate intensity intensidad intensiteit intensità intenzita débit verkehrsstärke natężenie
    интенсивность hourly horaire horaria horario oraria orario
""")
VALUE = vocabulary("value values val reading wert messwert valeur valor valore waarde traffic")
SPEED = vocabulary("""
    speed speeds spd mph kph kmh velocity geschwindigkeit vkfz vitesse velocidad vmed velocidade
    velocità snelheid hastighet nopeus prędkość rychlost скорость 速度 속도
""")
OCCUPANCY = vocabulary("""
    occupancy occ belegung belegungsgrad occupation ocupación ocupação occupazione bezetting
    занятость 占有率
""")
TRAVEL_TIME = vocabulary("""
    traveltime journeytime tt reisezeit fahrzeit parcours recorrido percorrenza reistijd restid
""")
AVERAGE = vocabulary(
    "avg average mean mittlere moyenne media taux km h s sec seconds min minutes %"
)

YEAR = vocabulary("year yr yyyy jahr année an año ano anno jaar år vuosi rok год 年")
MONTH = vocabulary("month mo monat mois mes mese maand månad kuukausi miesiąc месяц 月")
DAY = vocabulary("day dd tag jour día giorno dag päivä dzień день 日")
HOUR = vocabulary("hour hours hr hh h stunde std heure hora ora uur timme tunti godzina час 時")
MINUTE = vocabulary("minute minutes min mi minuto minuut минута 分")
PERIOD = vocabulary("interval period slot intervall période periodo intervalo")
DATE = vocabulary("date datum fecha data dato päivämäärä дата 日付 年月日 日期 날짜")
TIME = vocabulary("""
    time timestamp stamp datetime ts ds dt t epoch unix utc gmt zeit uhrzeit zeitstempel zeitpunkt
    horodatage horodate temps tiempo orario tijd tijdstip tid tidspunkt aika czas čas время 時刻
    時間 日時 时间 시간
""")
START = vocabulary("""
    start starting begin beginning from von beginn anfang startzeit début inicio desde inizio fra
    starttime начало 開始
""")
END = vocabulary("""
    end ending ended endtime to until bis ende endzeit fin hasta fim fine eind einde til slut конец
    終了
""")
UTC = vocabulary("utc gmt zulu z")
BOOKKEEPING = vocabulary("created updated modified exported inserted loaded installed received")

QUALITY = vocabulary("quality status flag valid validity qualität qualité calidad état")
OBSERVED = vocabulary("observed obs % pct percent")
EVENT = vocabulary("event events eventcode eventid ereignis")
PARAMETER = vocabulary("parameter param eventparam eventparameter")
# Columns that hold numbers or repeat, and yet are neither counts nor stations.
COORDINATE = vocabulary("lat latitude lon lng longitude easting northing postmile")
REMARK = vocabulary("remarks comment comments note notes description")
ASIDE = (COORDINATE | REMARK) | vocabulary("""
    altitude elevation length distance
    temp temperature temperatur rain snow clouds precipitation precip wind humidity visibility
    weather holiday feiertag weekday weekend dow week wochentag kw type version index row unnamed
    samples points aadt headway gap duration error limit district source
""")
ASIDE_UNITS = vocabulary("day lane all main is c f k h m mm cm km s % quality speed sum")

EVERY_WORD = frozenset().union(
    *(STATION, DETECTOR, DIRECTION, LANE, TOTAL, COUNT, SPEED, OCCUPANCY, DATE, TIME, HOUR),
    *(IDENTIFIER, QUALITY, ASIDE, START, END, vocabulary("target traffic")),
)
